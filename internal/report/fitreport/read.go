package fitreport

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/problem"
)

// Read reads the logs to fit, and what to validate on, and writes the notes on them to notices.
//
// Each of validations is a log, a selection from the fitted logs, or LOG:SELECTION.
// A selection is a span FROM..TO, or other columns NAME=COLUMN,...
func (r *Report) Read(fit *problem.Fit, paths, validations []string, notices io.Writer) (err error) {
	told := map[string]bool{}
	tell := func(logs []estimate.Log, notes []string, err error) ([]estimate.Log, error) {
		for _, note := range notes {
			if !told[note] {
				fmt.Fprintln(notices, note)
			}
			told[note] = true
		}
		return logs, err
	}
	if r.Logs, err = tell(fit.ReadLogs(paths...)); err != nil {
		return err
	}
	r.Column = fit.Column
	var whole []string // read together, since they may be parts of one log
	for _, text := range validations {
		path := LogIn(text)
		selection, selects := parseSelection(strings.TrimPrefix(text[len(path):], ":"))
		if !selects {
			whole = append(whole, text)
			continue
		}
		from := paths
		if path != "" {
			from = []string{path}
		}
		logs, err := tell(fit.ReadSelection(selection, from...))
		if err != nil {
			return fmt.Errorf("--validate %s: %w", text, err)
		}
		if path == "" && selection.Columns == nil && r.holdOut(logs) {
			if len(validations) > 1 {
				return errors.New("--validate takes a span of the fitted log only by itself")
			}
			return nil
		}
		r.Others = append(r.Others, logs...)
	}
	if whole != nil {
		logs, err := tell(fit.ReadSelection(problem.Selection{}, whole...))
		r.Others = append(r.Others, logs...)
		return err
	}
	return nil
}

// holdOut makes the span of some logs the one that the fitted runs skip and are scored on.
// It reports false for a span that ends before they begin, which needs runs of its own.
func (r *Report) holdOut(logs []estimate.Log) bool {
	span := logs[0].Span
	if span == nil || slices.ContainsFunc(logs, func(log estimate.Log) bool { return *log.Span != *span }) ||
		r.Logs[0].Span != nil && span.To <= r.Logs[0].Span.From {
		return false
	}
	r.Config.Holdout = span
	return true
}

// LogIn returns the file that an argument of --validate begins with, or "".
func LogIn(text string) string {
	for end := len(text); end > 0; end = strings.LastIndexByte(text[:end], ':') {
		if _, err := os.Stat(text[:end]); err == nil {
			return text[:end]
		}
	}
	return ""
}

var (
	spanText   = regexp.MustCompile(`^\s*([-+.]?\d.*?)?\s*\.\.\s*([-+.]?\d.*?)?\s*$`)
	columnText = regexp.MustCompile(`(?:^|,)\s*([\pL_][\pL\pM\pN_]*(?:\[[\d,]+\])?)\s*=`)
)

func parseSelection(text string) (s problem.Selection, ok bool) {
	if ends := spanText.FindStringSubmatch(text); ends != nil {
		return problem.Selection{From: ends[1], To: ends[2]}, ends[1]+ends[2] != ""
	}
	names := columnText.FindAllStringSubmatchIndex(text, -1)
	if names == nil || names[0][0] > 0 {
		return s, false
	}
	s.Columns = map[string]string{}
	for _, at := range slices.Backward(names) {
		s.Columns[text[at[2]:at[3]]], text = strings.TrimSpace(text[at[1]:]), text[:at[0]]
	}
	return s, true
}
