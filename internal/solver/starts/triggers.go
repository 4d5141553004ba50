package starts

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// trigger is a set of reasons to doubt that a plan is the best.
type trigger uint16

const (
	cold        trigger = 1 << iota // there was no plan to start from
	hard                            // the solve took long, so the problem is far from quadratic
	strayed                         // the first guess strays far from where its model holds, as an unstable plant does
	cornered                        // the first guess has an input on a limit
	idle                            // an input never leaves its guess, as on the saddle of a symmetric problem
	flat                            // a derivative is missing, as an empty tank's is, and may hide the way down
	curvedLimit                     // a cold plan leans on a limit that may not be convex
	blocked                         // a warm one does
	piledUp                         // and its shortfall has risen since it began to
	kicked                          // the shortfall is far above its recent peak, and the old feedback may have given up
	stagnant                        // the plan rests far from its targets, as in a dead end
	infeasible
)

const (
	// easyIterations is the most that a solve may take and still pass for one with a single minimum.
	easyIterations = 6
	strayMiss      = 0.2 // of a step's predicted gain
	// collapse is the fall in the shortfall from one solve to the next which shows
	// that the last one started from a wild state, and left a plan not worth keeping.
	collapse = 1e-3
	// setback and pileUp are rises in the shortfall. Noise often quadruples a small
	// one, and seldom its peak, of which peakFade is left after each solve.
	setback  = 4
	pileUp   = 1.5
	peakFade = 0.9
	// A plan is stagnant if it travels less than stagnantShare of its distance from its targets.
	stagnantShare = 0.05
	// An input is idle within idleShare of how far steps have moved it.
	idleShare = 1e-4
	// A reason that lasts is acted on after ever longer waits, up to longestWait solves.
	longestWait = 1024
)

// history is what the triggers remember.
type history struct {
	last, peak float64 // shortfalls
	trough     float64 // the least while a curved limit has held
	due        uint32  // a bit for each start of the table that is still to be tried
	wanders    int

	blockedWait, stagnantWait, idleWait, infeasibleWait backoff
	stagnantAt                                          float64 // the shortfall when that was last acted on

	bar standing
}

// backoff spaces out the answers to a reason that lasts.
type backoff struct{ wait, left int }

// fires reports whether to act now on a reason, and starts afresh when it is gone.
func (b *backoff) fires(reason bool, growth int) bool {
	if !reason {
		*b = backoff{}
		return false
	}
	if b.left--; b.left > 0 {
		return false
	}
	b.wait = min(longestWait, growth*max(b.wait, 1))
	b.left = b.wait
	return true
}

// shortfall returns the weighted squares of the iterate, over the outputs that an input can reach.
func (s *Solver) shortfall() (sum float64) {
	for j, squares := range s.Squares() {
		if s.Shooter.Reachable[j] {
			sum += squares
		}
	}
	return sum
}

func (s *Solver) remember() {
	s.last = s.shortfall()
	s.peak = ocp.Larger(peakFade*s.peak, s.last)
	if s.trough == 0 || s.last < s.trough || !s.LeansOnCurve() {
		s.trough = s.last
	}
}

func (s *Solver) collapsed() bool { return s.shortfall()+s.Noise() < collapse*s.last && !s.Convex() }

func (s *Solver) kicked() bool { return s.peak > 0 && s.shortfall() > setback*s.peak+s.Noise() }

func when(reason bool, t trigger) trigger {
	if reason {
		return t
	}
	return 0
}

func (s *Solver) coldTriggers(result ocp.Result) trigger {
	if result.Status == ocp.Failed {
		return cold | hard | strayed | when(s.cornered(), cornered)
	}
	return cold | s.lastingTriggers(result) |
		when(result.Iterations > easyIterations || result.Status != ocp.Converged, hard) |
		when(s.strayed(result), strayed) | when(s.cornered(), cornered) | when(s.LeansOnCurve(), curvedLimit)
}

func (s *Solver) warmTriggers(result ocp.Result) trigger {
	shortfall := s.shortfall()
	changed := shortfall > setback*s.last || setback*setback*shortfall < s.last // the last plan may have led anywhere
	lost := result.Iterations > easyIterations && (result.Status == ocp.IterationLimit || changed)
	piled := s.trough > 0 && shortfall > pileUp*s.trough+s.Noise() && s.LeansOnCurve()
	if piled {
		s.trough = 0
	}
	return s.lastingTriggers(result) | when(lost, hard|strayed) | when(s.kicked(), kicked) | when(piled, piledUp)
}

// lastingTriggers returns the reasons that may hold for many solves in a row.
func (s *Solver) lastingTriggers(result ocp.Result) trigger {
	shortfall := s.shortfall()
	if shortfall > pileUp*s.stagnantAt {
		s.stagnantWait, s.idleWait, s.stagnantAt = backoff{}, backoff{}, shortfall
	}
	// Noise may make a plan at rest stir, so its waits go on until the shortfall rises.
	resting := s.resting() && s.stagnantWait.fires(true, 8)
	unused := s.idle() && s.idleWait.fires(true, 8)
	if resting || unused {
		s.stagnantAt = shortfall
	}
	return when(resting, stagnant) | when(unused, idle) | when(result.Fault.Cause == ocp.NoDerivative && result.Status != ocp.Converged, flat) |
		when(s.blockedWait.fires(s.LeansOnCurve(), 2), blocked) |
		when(s.infeasibleWait.fires(result.Fault.Cause == ocp.LimitPassed && result.Status != ocp.Deadline, 4), infeasible)
}

// resting reports whether the weighted outputs stay where they are, though that is off their targets.
func (s *Solver) resting() bool {
	p, shortfall, covered := s.Problem, s.shortfall(), 0.0
	for j, squares := range s.Squares() {
		if squares > 0 && s.Shooter.Reachable[j] {
			y := p.Row(s.Current, j, p.N+1)
			weight, _ := p.Totals(j)
			travel := ocp.Larger(math.Abs(y[p.N/2]-y[0]), math.Abs(y[p.N]-y[0]))
			if covered += ocp.Smaller(squares, travel*math.Sqrt(weight*squares)); covered > stagnantShare*shortfall {
				return false
			}
		}
	}
	return shortfall > 1e6*s.Noise()
}

// strayed reports whether the plant moved under the first guess, and the model with it.
func (s *Solver) strayed(result ocp.Result) bool {
	for j, drift := range s.drift {
		if drift > sameShare*s.Problem.Range(s.Current, j) {
			return s.Nonlinearity() > strayMiss || result.Iterations > easyIterations || result.Status != ocp.Converged
		}
	}
	return false
}

func (s *Solver) cornered() bool {
	p := s.Problem
	for i, guess := range p.Guess {
		if at := i*p.Stride + p.End - 1; p.Lower[at] < p.Upper[at] && (guess <= p.Lower[at] || guess >= p.Upper[at]) {
			return true
		}
	}
	return false
}

func (s *Solver) idle() bool {
	p := s.Problem
	for i, guess := range p.Guess {
		if j := p.States + i; max(math.Abs(s.Current[j*p.Stride]-guess), p.Range(s.Current, j)) <= idleShare*s.Moved(j) {
			stake, _ := s.Stake()
			return s.shortfall()+stake > 1e6*s.Noise() || p.Priced()
		}
	}
	return false
}
