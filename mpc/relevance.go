package mpc

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/sqp"
)

const (
	// The last plan was for another problem if it lies farRatio times as far from the new one as that travels.
	// A plan that passed its limits by grossViolation of their travel or more is given up at nearRatio.
	farRatio       = 30
	nearRatio      = 0.3
	grossViolation = 1e-2
	// A distance is not noise if it is noiseRatio times what plans usually differ by, or vastRatio times the travel.
	noiseRatio = 8
	vastRatio  = 1e3
	// Plans for one problem may part ways further on, so only middleShare of their distance there counts.
	middleShare = 0.1
	// It has set the solver's scales if it is within scaleRatio of the recent peak.
	scaleRatio = 10
	// Of that peak, and of the usual distance, so much is left after each step.
	peakFade  = 0.99
	usualFade = 0.9
	// roundingShare is the share of a value below which a distance may be rounding.
	roundingShare = 1e-9
)

// relevance tells when the last plan was made for another problem, as after a wild measurement. A solver
// that starts from such a plan has scales that make any error look slight, and may be in the basin of an absurd minimum.
//
// A kick leaves the last plan about as far from the new one as the new one travels, since that leads back. When
// a wild state is gone, nothing leads back to it, and the last plan lies much further off.
type relevance struct {
	states []stateRecord
	gross  bool // the last plan passed its hard limits by far
	// obsolete says that a limit has changed since then, so the plan may be giving up all for nothing.
	obsolete bool
}

// stateRecord is what recent plans did with one state.
type stateRecord struct {
	planned [3]float64 // the last plan, at the stages that are sampled
	recent  [2]float64 // how far each of the last plans was from the one before
	usual   float64    // the peak of the distances that lasted for three steps
	peak    float64    // of all distances, and of the plans' travel
}

func (r *relevance) forget() {
	clear(r.states)
	r.gross, r.obsolete = false, false
}

// sample returns a row of a plan at its first two stages and its middle one.
func sample(row []float64) [3]float64 { return [3]float64{row[0], row[1], row[len(row)/2]} }

// expect notes the plan that a solve starts from.
func (r *relevance) expect(plan sqp.Trajectory) {
	for j := range r.states {
		r.states[j].planned = sample(plan.Row(j))
	}
}

// refutes reports whether a new plan shows that the expected one was for another problem. Only states that an input reaches count.
func (r *relevance) refutes(plan sqp.Trajectory, reachable []bool) (refuted bool) {
	for j := range r.states {
		if r.states[j].refutes(plan.Row(j), r.gross) && reachable[j] {
			refuted = true
		}
	}
	return refuted
}

// refutes compares a state's row in the new plan with the expected one, and records how far apart they are.
func (s *stateRecord) refutes(row []float64, gross bool) (refuted bool) {
	now, old := sample(row), &s.planned
	distance := ocp.Larger(math.Abs(now[0]-old[0]), ocp.Larger(math.Abs(now[1]-old[1]), middleShare*math.Abs(now[2]-old[2])))
	before, rounding := math.Abs(old[2]-old[0]), roundingShare*math.Abs(now[0])
	s.peak = ocp.Larger(peakFade*s.peak, middleShare*before)
	s.usual = ocp.Larger(usualFade*s.usual, ocp.Smaller(distance, ocp.Smaller(s.recent[0], s.recent[1])))
	novel, telling := distance > noiseRatio*s.usual, s.peak < scaleRatio*distance && middleShare*distance < scaleRatio*s.peak
	if distance > rounding && (gross || telling && distance > farRatio*math.Abs(now[2]-now[0])) {
		least, most := linalg.Extremes(row)
		travel := most - least
		far := novel && distance > farRatio*travel || distance > vastRatio*travel && travel > rounding
		refuted = telling && far || gross && novel && distance > nearRatio*ocp.Smaller(travel, before)
	}
	s.usual = ocp.Smaller(s.usual, noiseRatio*ocp.Larger(distance, ocp.Larger(s.recent[0], s.recent[1])))
	s.recent, s.peak = [2]float64{distance, s.recent[0]}, ocp.Larger(s.peak, distance)
	return refuted
}

// replan solves from the start, and again with no plan if the last one proves to have been for another problem.
func (c *Controller) replan(by time.Time) ocp.Result {
	if c.relevance.obsolete {
		c.discard()
	}
	r, last := &c.relevance, c.solver.Planned()
	if last.Stages > 0 {
		r.expect(last)
	}
	result := c.solver.Solve(c.start, by)
	if plan := c.solver.Planned(); last.Stages > 0 && plan.Stages == last.Stages && r.refutes(plan, c.shooter.Reachable) {
		spent := result.Iterations
		c.discard()
		result = c.solver.Solve(c.start, by)
		result.Iterations += spent
	}
	r.gross = result.Fault.Cause == ocp.LimitPassed && result.Residuals.Violation >= grossViolation
	return result
}

// discard has the next solve start with no plan.
func (c *Controller) discard() {
	c.solver.Discard()
	c.relevance.obsolete = false
	for j := range c.relevance.states {
		c.relevance.states[j].peak = 0
	}
}
