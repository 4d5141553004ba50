package fitreport

import (
	"context"
	"fmt"
	"io"
	"math"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
)

// Report is a fit with the logs that it was given.
type Report struct {
	Name   string
	Config estimate.FitConfig
	Logs   []estimate.Log
	Others []estimate.Log // the logs that are only scored

	Result     *estimate.FitResult
	Validation *estimate.Score // of Others
}

// Run fits the logs and scores the others, with a progress line on terminal if
// that is not nil. If only the scoring fails, there is a Result all the same.
func (r *Report) Run(ctx context.Context, terminal io.Writer) (err error) {
	config := r.Config
	if terminal != nil {
		line := progressLine{terminal: terminal, drawn: time.Now()}
		defer line.draw("")
		config.Progress = line.update
	}
	if r.Result, err = estimate.Fit(ctx, config, r.Logs...); err != nil || r.Others == nil {
		return err
	}
	score, err := r.Result.CrossValidate(ctx, r.Others...)
	if err == nil {
		r.Validation = &score
	}
	return err
}

// progressLine is redrawn a few times a second, so a quick fit shows nothing.
type progressLine struct {
	terminal io.Writer
	drawn    time.Time
	width    int
}

func (l *progressLine) update(p estimate.FitProgress) {
	if time.Since(l.drawn) < 200*time.Millisecond {
		return
	}
	text := "fitting: " + count(p.Evaluations, "evaluation")
	if p.Starts > 1 {
		text += fmt.Sprintf(", %d of %d starts done", p.Finished, p.Starts)
	}
	if !math.IsInf(p.Objective, 0) {
		text += fmt.Sprintf(", objective %.6g", p.Objective)
	}
	l.draw(text)
}

func (l *progressLine) draw(text string) {
	if l.width > 0 || text != "" {
		fmt.Fprint(l.terminal, "\r", strings.Repeat(" ", l.width), "\r", text)
	}
	l.drawn, l.width = time.Now(), len(text)
}
