package adaptive

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
)

// maxStages bounds the extrapolation. Stage j takes j+2 Euler steps.
const maxStages = 9

// implicit is the memory of an extrapolated linearly implicit Euler step.
type implicit struct {
	jacobian Jacobian
	newton   newton
	change   []float64
	tableau  [maxStages][]float64 // of the change in the table over the step
}

func (m *implicit) allocate(states, cells int) {
	m.newton.allocate(states)
	m.change = make([]float64, cells)
	for i := range m.tableau {
		m.tableau[i] = make([]float64, cells)
	}
}

// implicitStep is explicitStep for a stiff system. It adds stages until the error
// is small enough, and sizes the next step to need the number that suits the tolerance.
func (r *Integrator) implicitStep(h, span float64) (excess, factor float64) {
	m := &r.implicit
	if m.jacobian == nil {
		m.jacobian = r.NewJacobian()
	}
	m.jacobian.Take(r.Now, r.Table[:r.States])
	best := min(maxStages-2, int(1-0.6*math.Log10(r.Tolerance)))
	for stage, previous := 0, math.Inf(1); ; stage, previous = stage+1, excess {
		if !r.euler(m.tableau[stage], h, stage+2) {
			return math.NaN(), 0
		}
		// Aitken-Neville: tableau[k] becomes the extrapolation of stages k to stage.
		for k := stage - 1; k >= 0; k-- {
			weight, older := float64(k+2)/float64(stage-k), m.tableau[k][:len(m.change)]
			for i, newer := range m.tableau[k+1][:len(older)] {
				older[i] = newer + weight*(newer-older[i])
			}
		}
		if stage < 2 {
			excess = math.Inf(1)
			continue
		}
		copy(r.next, r.Table)
		linalg.Axpy(r.next, 1, m.tableau[0])
		copy(r.fault, m.tableau[0])
		linalg.Axpy(r.fault, -1, m.tableau[1])
		excess = r.excess()
		factor = stepFactor(excess, stage+1)
		switch {
		case excess <= 1:
			if stage < best {
				factor = max(factor, 2)
			}
			r.sloped = false
			r.weigh(m.jacobian.Fastest(r.peak[:r.States])*min(h*factor*explicitSteps/2, span) < explicitSteps)
			return excess, factor
		case !(excess < previous) || stage > best:
			return excess, min(factor, 0.5)
		}
	}
}

// euler sets total to the change in the table over some equal steps of (I - hJ) change = h f.
// Time moves first, then the state, then its derivatives, so that a fast state
// does not lag a step behind what drives it.
func (r *Integrator) euler(total []float64, span float64, steps int) (solved bool) {
	h, change, jacobian := span/float64(steps), r.implicit.change, r.implicit.jacobian
	jacobian.Factor(h)
	clear(total)
	copy(r.next, r.Table)
	for k := range steps {
		t, from, to := r.Now+float64(k+1)*h, 0, r.States
		if r.refused > patience {
			if !r.solveEuler(r.next[:to], t, h) {
				return false
			}
			copy(total[:to], r.next)
			linalg.Axpy(total[:to], -1, r.Table)
			from, to = to, len(total)
		}
		for ; from < to; from, to = to, len(total) {
			r.rate(change[:to], t, r.next)
			jacobian.Solve(change[from:to])
			linalg.Axpy(total[from:to], h, change[from:to])
			copy(r.next[from:to], r.Table[from:to])
			linalg.Axpy(r.next[from:to], 1, total[from:to])
		}
	}
	return true
}
