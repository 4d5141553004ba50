package tr

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/optimize/solve"
)

// CheckGradient compares p.Grad at x with central differences of p.Func, and
// returns an error that names the first entry that is wrong. It tries several
// step sizes for each entry, so scaling and rounding raise no false alarm. x
// should be a general point, away from the bounds.
func CheckGradient(p Problem, x []float64) error {
	if p.Func == nil || p.Grad == nil {
		return errors.New("tr: the problem needs both Func and Grad")
	}
	if p.Size != 0 && p.Size != len(x) {
		return fmt.Errorf("tr: the point has %d entries, and the problem's Size is %d", len(x), p.Size)
	}
	x = slices.Clone(x)
	f, gradient := p.Func(x), make([]float64, len(x))
	p.Grad(gradient, x)
	if err := solve.CheckStart(f, gradient); err != nil {
		return fmt.Errorf("tr: %w", err)
	}
	for i, g := range gradient {
		if estimate, agrees := checkEntry(p.Func, x, i, f, g); !agrees {
			return fmt.Errorf("tr: entry %d of the gradient is %.6g, but differences of Func give %.6g", i, g, estimate)
		}
	}
	return nil
}

// checkEntry shortens the step tenfold at a time, until a difference agrees
// with g. A difference counts against g once the next one confirms it.
func checkEntry(fn func([]float64) float64, x []float64, i int, f, g float64) (estimate float64, agrees bool) {
	const tolerance = 1e-5
	size := math.Abs(x[i])
	estimate = math.NaN()
	for step := 1e-3 * max(1, size); step > 1e-12*size && step > 1e-20; step /= 10 {
		last := estimate
		estimate = difference(fn, x, i, step)
		miss, rounding := math.Abs(estimate-g), 0x1p-50*math.Abs(f)/step
		if miss <= tolerance*math.Abs(g)+rounding || math.Abs(estimate-last) > 10*miss && miss < 1e-9 {
			return estimate, true
		}
		if math.Abs(estimate-last) < 0.01*miss {
			break
		}
	}
	return estimate, false
}

// difference is the central difference of fn along coordinate i. It leaves x as it was.
func difference(fn func([]float64) float64, x []float64, i int, step float64) float64 {
	center := x[i]
	above, below := center+step, center-step
	x[i] = above
	rise := fn(x)
	x[i] = below
	rise -= fn(x)
	x[i] = center
	return rise / (above - below)
}
