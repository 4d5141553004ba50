package starts

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/deadline"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// table lists the starts, in the order in which they are tried. Each sets the
// reference, and reports whether it has one that may beat the champion.
var table = [...]struct {
	when  trigger // any of these
	start func(*Solver) bool
}{
	{curvedLimit | piledUp, (*Solver).tightened},
	{idle | blocked | stagnant, (*Solver).offSaddle},
	{cornered | infeasible, (*Solver).linearAtMiddle},
	{strayed, (*Solver).linearAtGuess},
	{idle | stagnant, (*Solver).nudged},
	{hard | curvedLimit | infeasible, (*Solver).gradual},
	{stagnant | infeasible, (*Solver).wandering},
	{infeasible, (*Solver).wandering},
	{infeasible, (*Solver).wandering},
	{cold | hard | kicked | flat | idle | infeasible, (*Solver).bestConstant},
}

// offSaddle follows negative curvature from the champion.
func (s *Solver) offSaddle() bool {
	stake, _ := s.Stake()
	return s.Escape(escapeShare * (s.shortfall() + stake))
}

// escapeShare is the share of what there is to gain that the step off a saddle goes for.
const escapeShare = 0.1

// linearAtGuess steers towards the solution for the plant linearized at its first
// state. An unstable plant under the first guess falls over, and the way back
// from there leads to a minimum in which it still does.
func (s *Solver) linearAtGuess() bool {
	s.Hold(s.Problem.Guess)
	return s.Steer()
}

// linearAtMiddle is linearAtGuess with the inputs in the middle of their spans. On
// a limit one may hide the others' effect, as a rotor with no thrust does.
func (s *Solver) linearAtMiddle() bool {
	s.holdAt(func(int) float64 { return 0.5 })
	return s.Steer()
}

// nudged moves the first guess a little inside its limits, unevenly, which breaks any symmetry.
func (s *Solver) nudged() bool {
	p := s.Problem
	s.Hold(p.Guess)
	for i := range p.Driven {
		reference, margin := p.Row(s.Reference, p.States+i, p.N), (s.upper[i]-s.lower[i])/10
		for k, u := range reference {
			reference[k] = float.Clip(u, s.lower[i]+margin, s.upper[i]-margin) + margin*s.wave(i, k)/2
		}
	}
	return true
}

// wave is between -1 and 1, and differs among inputs and among stages.
func (s *Solver) wave(i, k int) float64 {
	return math.Sin(float64(i+1) * (1 + 3*float64(k)/float64(s.Problem.N)))
}

// gradual solves for a short horizon, and lengthens it. Over a long one the first
// guess strays so far that its own minimum says little.
func (s *Solver) gradual() bool {
	p := s.Problem
	if p.End < 2*firstStages {
		return false
	}
	s.Hold(p.Guess)
	result := s.grow(true)
	s.spent += result.Iterations
	return result.Status != ocp.Failed && result.Status != ocp.Unbounded && p.N == p.End
}

// wandering holds the inputs at the next point of a sequence that covers their spans evenly.
func (s *Solver) wandering() bool {
	s.wanders++
	s.holdAt(func(i int) float64 {
		_, share := math.Modf(0.5 + float64(s.wanders)*math.Sqrt(irrationals[i%len(irrationals)]))
		return share
	})
	return true
}

// irrationals have roots that are independent, so their multiples' fractions fill a cube.
var irrationals = [...]float64{2, 3, 5, 7, 11, 13, 17, 19}

// bestConstant holds the inputs at the best of some constant values, if that beats the champion as it is.
func (s *Solver) bestConstant() bool {
	p, best, lowest := s.Problem, math.NaN(), 0.0
	if s.bar.failed {
		lowest = math.Inf(1)
	}
	for _, share := range [...]float64{0.5, 1, 0, 0.25, 0.75} {
		if !s.Watch.Require(deadline.Rollout) {
			break
		}
		s.holdAt(func(int) float64 { return share })
		y, score := s.Probe()
		switch {
		case !float.Finite(score):
			continue
		case s.bar.breached:
			score = s.moreViolation(y)
		case !s.bar.failed:
			score = p.Change(s.champion.Current, y) + s.bar.margin
		}
		if score < lowest {
			best, lowest = share, score
		}
	}
	if !math.IsNaN(best) {
		s.holdAt(func(int) float64 { return best })
	}
	return !math.IsNaN(best)
}

// holdAt holds each input at a share of its span.
func (s *Solver) holdAt(share func(i int) float64) {
	for i := range s.u {
		s.u[i] = s.lower[i] + share(i)*(s.upper[i]-s.lower[i])
	}
	s.Hold(s.u)
}

// findSpans finds the interval in which starts place each input: its limits, but no further
// from its guess than could be of use. A weighted input cannot go so far that its own cost
// dwarfs all that there is to gain. Any other stays within some tens of its usual moves.
func (s *Solver) findSpans(failed bool) {
	p := s.Problem
	stake, _ := s.Stake()
	for i, guess := range p.Guess {
		j, at := p.States+i, i*p.Stride+p.End-1
		weight, _ := p.Totals(j)
		reach := math.Sqrt((s.shortfall() + stake) / weight)
		if failed { // there is no plan to take a scale from
			if reach = p.Upper[at] - p.Lower[at]; !float.Finite(reach) {
				reach = max(1, math.Abs(guess))
			}
		} else if !(reach > 0 && float.Finite(reach)) || s.bar.breached {
			reach = 30 * s.UsualMove(j)
		}
		s.lower[i], s.upper[i] = max(p.Lower[at], guess-reach), min(p.Upper[at], guess+reach)
	}
}
