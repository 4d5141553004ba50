package estimate_test

import (
	"errors"
	"math"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
)

func TestUndoReturnsToTheMark(t *testing.T) {
	p, f, twin := newTruth(cell(0.5), 1, 2, 0), must(estimate.New(cellFilter(estimate.Kalman))), must(estimate.New(cellFilter(estimate.Kalman)))
	watchCell(t, p, 30, f, twin)
	f.Undo() // there is no mark yet
	f.Mark()
	if err := errors.Join(f.Predict(p.t+50, p.u), f.Update([]float64{9}, nil)); err != nil {
		t.Fatal(err)
	}
	f.Undo()
	watchCell(t, p, 30, f, twin)
	near(t, "W", f.State()[1], twin.State()[1], 0)
	near(t, "I", f.Value(firstParameter), twin.Value(firstParameter), 0)
}

func TestSetTimeKeepsTheStatesOnlyIfTheyStillFit(t *testing.T) {
	bothMethods(t, func(t *testing.T, method estimate.Method) {
		for _, restarted := range []bool{false, true} {
			p, f := newTruth(cell(0.5), 1, 2, 0), must(estimate.New(cellFilter(method)))
			watchCell(t, p, 300, f)
			if err := f.SetTime(math.NaN()); !errors.Is(err, estimate.ErrRefused) {
				t.Errorf("a time of NaN gives %v", err)
			}
			learned := f.Value(firstParameter)
			if p.t = 0; restarted {
				p.x[0], p.x[1] = p.x[0]+3, 0
			}
			if err := f.SetTime(0); err != nil {
				t.Fatal(err)
			}
			p.show(t, f, p.x[0])
			near(t, "V", f.State()[0], p.x[0], 0.1)
			near(t, "W", f.State()[1], p.x[1], 0.1)
			near(t, "I", f.Value(firstParameter), learned, 0.02)
		}
	})
}

func TestWithNoTimeTheKalmanEstimateStands(t *testing.T) {
	now, config := time.Unix(1000, 0), cellFilter(estimate.MovingHorizon)
	config.Now = func() time.Time { return now }
	p, late, kalman := newTruth(cell(0.5), 1, 2, 0), must(estimate.New(config)), must(estimate.New(cellFilter(estimate.Kalman)))
	for range 30 {
		p.advance(0.1)
		values := []float64{p.noisy(p.x[0], 0.05)}
		p.show(t, kalman, values...)
		if err := errors.Join(late.Predict(p.t, p.u), late.UpdateBy(now.Add(-time.Second), values, nil)); err != nil {
			t.Fatal(err)
		}
		near(t, "W", late.State()[1], kalman.State()[1], 1e-9)
	}
}
