package sim

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/ode"
)

const (
	// coarseShare is the error in a state's motion that matters to a controller.
	coarseShare   = 0.02
	comparedSteps = 200
)

// IntegrationError says how far the controller's integrator is from the plant's.
type IntegrationError struct {
	Name string `json:"name"` // the state that it predicts worst
	// Share is that state's error over a step, as a share of its motion, both
	// summed along the run. It is at most 1.
	Share float64 `json:"share"`
}

// compareIntegrators takes steps of the run again with the controller's integrator,
// from the true states and with the true parameters. It returns nil if that makes little difference.
func compareIntegrators(c *mpc.Config, p *Plant, trace *Trace) *IntegrationError {
	stepper, err := ode.NewStepper(p.evaluator, c.Integrator, max(c.Substeps, 1))
	if err != nil || p.model.Discrete() {
		return nil
	}
	n, u := len(p.x), make([]float64, len(p.idle))
	missed, moved, lastMove, size := make([]float64, n), make([]float64, n), make([]float64, n), make([]float64, n)
	for k := 0; k < len(trace.T); k += 1 + len(trace.T)/comparedSteps {
		for j := range p.x {
			p.x[j] = trace.Series[j].Values[k]
		}
		for i := range u {
			u[i] = trace.Series[n+i].Values[k]
		}
		p.steps = k
		p.setParameters()
		if p.line.Reset(u); p.integrate(p.Time()) != nil {
			continue
		}
		stepper.Step(p.next, p.Time(), p.dt, p.x, u)
		for j, x := range p.reached {
			missed[j] += math.Abs(p.next[j] - x)
			lastMove[j] = math.Abs(x - p.x[j])
			moved[j] += lastMove[j]
			size[j] += math.Abs(x)
		}
	}
	var worst *IntegrationError
	for j, name := range p.model.States() {
		// The plant's own integrator is exact only to about a millionth of the value.
		share := min(missed[j]/(moved[j]+1e-6*size[j]), 1)
		if !float.Finite(missed[j]) {
			share = 1
		} else if lastMove[j] > moved[j]/2 {
			continue // it has hardly begun to move, as ahead of a wave, so there is nothing to judge by
		}
		if share > coarseShare && (worst == nil || share > worst.Share) {
			worst = &IntegrationError{name, share}
		}
	}
	return worst
}
