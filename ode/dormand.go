package ode

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
)

// The pair of orders 5 and 4 of Dormand and Prince, with Shampine's interpolant
// of order 4. The last stage is at the result, and so is the next step's first.
var (
	dormandNodes  = [7]float64{0, 1.0 / 5, 3.0 / 10, 4.0 / 5, 8.0 / 9, 1, 1}
	dormandMatrix = [7][]float64{
		{},
		{1.0 / 5},
		{3.0 / 40, 9.0 / 40},
		{44.0 / 45, -56.0 / 15, 32.0 / 9},
		{19372.0 / 6561, -25360.0 / 2187, 64448.0 / 6561, -212.0 / 729},
		{9017.0 / 3168, -355.0 / 33, 46732.0 / 5247, 49.0 / 176, -5103.0 / 18656},
		{35.0 / 384, 0, 500.0 / 1113, 125.0 / 192, -2187.0 / 6784, 11.0 / 84},
	}
	dormandError = [7]float64{71.0 / 57600, 0, -71.0 / 16695, 71.0 / 1920, -17253.0 / 339200, 22.0 / 525, -1.0 / 40}
	dormandDense = [7]float64{
		-12715105075.0 / 11282082432, 0, 87487479700.0 / 32700410799, -10690763975.0 / 1880347072,
		701980252875.0 / 199316789632, -1453857185.0 / 822651844, 69997945.0 / 29380423,
	}
)

// dormand takes single explicit steps.
type dormand struct {
	system        System
	slopes        [7][]float64 // the first is the caller's to set
	point, result []float64    // the last two stages
}

func newDormand(s System, n int) dormand {
	m := dormand{system: s, point: make([]float64, n), result: make([]float64, n)}
	for i := range m.slopes {
		m.slopes[i] = make([]float64, n)
	}
	return m
}

// attempt takes a step from x, and writes its error to estimate.
func (m *dormand) attempt(estimate []float64, t, h float64, x, u []float64) {
	for i := 1; i < len(m.slopes); i++ {
		m.point, m.result = m.result, m.point
		copy(m.result, x)
		m.add(m.result, h, dormandMatrix[i])
		m.system.Derivative(m.slopes[i], t+dormandNodes[i]*h, m.result, u)
	}
	clear(estimate)
	m.add(estimate, h, dormandError[:])
}

func (m *dormand) add(dst []float64, h float64, weights []float64) {
	for j, w := range weights {
		linalg.Axpy(dst, h*w, m.slopes[j])
	}
}

// interpolate writes the state at a fraction of the last step, which began at x.
func (m *dormand) interpolate(dst []float64, fraction, h float64, x []float64) {
	clear(dst)
	m.add(dst, h, dormandDense[:])
	rest := 1 - fraction
	for i, quartic := range dst {
		change := m.result[i] - x[i]
		bend := h*m.slopes[0][i] - change
		twist := change - h*m.slopes[6][i] - bend
		dst[i] = x[i] + fraction*(change+rest*(bend+fraction*(twist+rest*quartic)))
	}
}

// rate estimates the plant's fastest rate from the last two stages, which are at the same time.
func (m *dormand) rate(scale []float64) float64 {
	var rise, run float64
	for i, s := range scale {
		rise = max(rise, math.Abs(m.slopes[6][i]-m.slopes[5][i])/s)
		run = max(run, math.Abs(m.result[i]-m.point[i])/s)
	}
	if run == 0 {
		return 0
	}
	return rise / run
}
