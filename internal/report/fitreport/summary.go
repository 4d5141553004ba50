package fitreport

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/proxmpc/proxmpc/estimate"
)

// WriteSummary writes the report for a person to read.
func (r Report) WriteSummary(w io.Writer) error {
	var text bytes.Buffer
	result := r.Result
	fmt.Fprintf(&text, "%s: %s after %s\n", r.Name, result.Status, count(result.Evaluations, "evaluation"))
	fmt.Fprintf(&text, "objective %.7g, rmse %.4g over %s\n", result.Objective, result.RMSE, count(result.Measurements, "measurement"))
	if result.Starts > 1 {
		fmt.Fprintf(&text, "%d of %d starts reached this objective\n", result.Agreed, result.Starts)
	}
	if len(r.Logs) > 1 && len(result.Unknowns) > len(r.Config.Unknowns) {
		text.WriteString(r.runNumbers())
	}
	if result.LossScale > 0 {
		fmt.Fprintf(&text, "residuals beyond %.3g count for less than their square\n", result.LossScale)
	}
	table := tabwriter.NewWriter(&text, 0, 0, 3, ' ', 0)
	fmt.Fprint(table, "\nunknown\tfirst guess\tvalue\tstandard error\n")
	for _, u := range result.Unknowns {
		fmt.Fprintf(table, "%s\t%.6g\t%.6g\t%s\n", u.Name, u.Guess, u.Value, deviation(u))
	}
	if result.Noise == nil {
		r.writeColumns(table, "column", result.Score)
	} else {
		r.writePredictions(table)
	}
	if r.Validation != nil {
		r.writeColumns(table, "validation", *r.Validation)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	if advice := r.bullets(); advice != "" {
		text.WriteString("\n" + advice)
	}
	_, err := text.WriteTo(w)
	return err
}

// runNumbers tells which log an unknown such as k[2] belongs to, unless that is plain.
func (r Report) runNumbers() (text string) {
	for l, log := range r.Logs {
		if !strings.HasSuffix(log.Name, fmt.Sprint(", run ", l+1)) {
			text += fmt.Sprintf("[%d] is %s\n", l+1, log.Name)
		}
	}
	return text
}

// WriteAdvice writes the last part of the summary alone.
func (r Report) WriteAdvice(w io.Writer) error {
	_, err := io.WriteString(w, r.bullets())
	return err
}

func (r Report) bullets() (text string) {
	for _, advice := range r.advice() {
		text += bullet(advice)
	}
	return text
}

func (r Report) writePredictions(w io.Writer) {
	result := r.Result
	r.writeColumns(w, count(r.Config.Predict, "row")+" ahead", result.Score)
	if result.FreeRun != nil {
		r.writeColumns(w, "free run", *result.FreeRun)
	}
	fmt.Fprint(w, "\nmeasured\tnoise\n")
	for _, d := range result.Noise {
		fmt.Fprintf(w, "%s\t%.3g\n", r.compared(d.Name), d.Value)
	}
	fmt.Fprintf(w, "\nstate\tdrift in a time of %.4g\n", result.Dt)
	for _, d := range result.Drift {
		fmt.Fprintf(w, "%s\t%.3g\n", d.Name, d.Value)
	}
}

// compared names what is compared of a state or a signal.
func (r Report) compared(name string) string {
	if slices.Contains(r.Config.Logarithms, name) {
		return "log " + name
	}
	return name
}

func (r Report) writeColumns(w io.Writer, heading string, score estimate.Score) {
	fmt.Fprintf(w, "\n%s\tmeasurements\trmse\texplained\n", heading)
	for _, c := range score.Columns {
		explained := "-"
		if c.Explained >= 0 {
			explained = fmt.Sprintf("%.2f%%", math.Floor(1e4*c.Explained)/100)
		} else if c.Explained < 0 {
			explained = "none"
		}
		fmt.Fprintf(w, "%s\t%d\t%.4g\t%s\n", r.compared(c.Name), c.Measurements, c.RMSE, explained)
	}
}

func deviation(u estimate.Fitted) string {
	switch {
	case u.Held == estimate.AtMin:
		return "on its lower limit"
	case u.Held == estimate.AtMax:
		return "on its upper limit"
	case u.Held == estimate.Regularized:
		return "set by a regularizer"
	case math.IsInf(u.StandardError, 0):
		return "not determined"
	case u.StandardError >= math.Abs(u.Value):
		return fmt.Sprintf("%.3g (more than the value)", u.StandardError)
	case u.StandardError < 1e-4*math.Abs(u.Value):
		return fmt.Sprintf("%.3g (under 0.01%%)", u.StandardError)
	}
	return fmt.Sprintf("%.3g (%.2g%%)", u.StandardError, min(99, 100*u.StandardError/math.Abs(u.Value)))
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// words splits at spaces, but keeps what is in backquotes whole, to be pasted.
var words = regexp.MustCompile("(`[^`]*`|\\S)+")

// bullet wraps a sentence to the width of a terminal.
func bullet(sentence string) string {
	const width = 79
	text, line := "", "-"
	for _, word := range words.FindAllString(sentence, -1) {
		if len(line)+1+len(word) > width {
			text, line = text+line+"\n", " "
		}
		line += " " + word
	}
	return text + line + "\n"
}
