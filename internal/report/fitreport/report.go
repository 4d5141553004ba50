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
	Others []estimate.Log           // the logs that are only scored
	Column func(name string) string // in the logs; nil if they have the model's names

	Result     *estimate.FitResult
	Validation *estimate.Score // of Others, or of the span that was held out

	timing *estimate.Timing    // a better one, if any was found
	rival  *estimate.FitResult // of more starts, if they were tried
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
	began := time.Now()
	if r.Result, err = estimate.Fit(ctx, config, r.Logs...); err != nil {
		return err
	}
	r.secondGuess(ctx, time.Since(began))
	if r.Validation = r.Result.Holdout; r.Others == nil {
		return ctx.Err()
	}
	score, err := r.Result.CrossValidate(ctx, r.Others...)
	if err == nil {
		r.Validation = &score
	}
	return err
}

// rivalStarts is how many starts look for a better minimum after a poor fit.
const rivalStarts = 6

// secondGuess tries what the advice would otherwise have to guess at. It only
// informs the advice, so it gets a limited time, in proportion to the fit's.
func (r *Report) secondGuess(ctx context.Context, took time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second+took/2)
	defer cancel()
	if r.timing = r.Result.BetterTiming(ctx); r.timing == nil && r.poor() != nil && r.Result.Starts == 1 {
		config := r.Config
		config.Starts, config.LossScale = rivalStarts, r.Result.LossScale
		r.rival, _ = estimate.Fit(ctx, config, r.Logs...) // with no result, the advice says what may be
	}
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
