package starts_test

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
)

var (
	cases = flag.Int("cases", 0, "the number of random convex problems in each test, in place of its usual few")
	first = flag.Int("first", 0, "the first of their seeds")
	keep  = flag.String("keep", "", "a folder for the problem file of each miss")
)

// tally counts the plans of a test, and reports the misses.
type tally struct {
	*testing.T
	tried, held, undecided int
}

// eachSeed runs check on a number of seeds for each form of problem.
func eachSeed(t *testing.T, rounds int, check func(t *tally, seed int)) {
	if testing.Short() {
		rounds = (rounds + 3) / 4
	}
	count, all := rounds*len(solvertest.Forms), &tally{T: t}
	if *cases > 0 {
		count = *cases
	}
	for seed := range count {
		check(all, *first+seed)
	}
	t.Logf("%d problems: %d of %d plans hold; the dense solver left %d more starts undecided", count, all.held, all.tried, all.undecided)
	if all.undecided > 1+all.tried/20 {
		t.Errorf("the dense solver left %d starts undecided", all.undecided)
	}
}

// optimum returns the answer to a case, if the dense solver finds one.
func (t *tally) optimum(c *solvertest.Case, now float64, x []float64) (best solvertest.Optimum, decided bool) {
	best = c.Optimum(now, x)
	if decided = best.Feasible || best.Infeasible; !decided {
		t.undecided++
	}
	return best, decided
}

func (t *tally) record(c *solvertest.Case, where string, miss error) bool {
	if t.tried++; miss == nil {
		t.held++
		return true
	}
	t.Errorf("%s, %s: %v", c.Name, where, miss)
	if *keep != "" {
		if err := os.WriteFile(filepath.Join(*keep, c.Name+".yaml"), []byte(c.String()), 0o600); err != nil {
			t.Error(err)
		}
	}
	return false
}

// allowance returns how far a plan may be from the optimum: 0.1% of the objective's terms. Where those
// can all be 0, it is what the weakest one costs over 1e-5, and the dearest one over a rounding error.
func allowance(c *solvertest.Case, best solvertest.Optimum) float64 {
	weakest, dearest := 1.0, 0.0
	for _, v := range c.Outputs() {
		for _, factor := range []float64{v.Weight, v.Terminal, v.Price, v.L1, v.SoftPrice} {
			if factor > 0 {
				weakest, dearest = min(weakest, factor), max(dearest, factor)
			}
		}
	}
	return 1e-3*best.Gross + 1e-5*weakest + 1e-11*dearest*float64(c.Horizon)
}

// judge compares a solve's status and the score of its plan with the optimum.
func judge(c *solvertest.Case, best solvertest.Optimum, result ocp.Result, score solvertest.Score) error {
	switch {
	case best.Infeasible && (result.Status != ocp.Infeasible || result.Fault.Cause != ocp.LimitPassed):
		return fmt.Errorf("no plan is feasible, but the result is %+v", result)
	case best.Infeasible:
		return nil
	case result.Status != ocp.Converged:
		return fmt.Errorf("the result is %+v, with the objective %.8g for %.8g", result, score.Objective, best.Objective)
	case !(score.Violation <= 1e-4):
		return fmt.Errorf("converged, but a limit is passed by %.2g", score.Violation)
	case !(math.Abs(score.Objective-best.Objective) <= allowance(c, best)):
		return fmt.Errorf("converged at %.8g, but the optimum is %.8g", score.Objective, best.Objective)
	case !(max(result.Residuals.Stationarity, result.Residuals.Complementarity) <= 1e-3 && result.Residuals.Violation <= 1e-4):
		return fmt.Errorf("converged with the residuals %+v", result.Residuals)
	}
	return nil
}

// decide solves from the rig's state, and judges the plan by a simulation.
func decide(r *solvertest.Rig, best solvertest.Optimum) error {
	result := r.Decide()
	inputs, _ := r.PlannedInputs()
	return judge(r.Case, best, result, r.Case.Score(r.T, r.X, inputs))
}

// pathsFor returns the paths on which a case is known to be convex.
func pathsFor(c *solvertest.Case) (paths []solvertest.Path) {
	for _, path := range solvertest.Paths {
		if path != solvertest.Called || !c.Kinked() {
			paths = append(paths, path)
		}
	}
	return paths
}

func TestConvexProblemsReachTheirOptimum(t *testing.T) {
	eachSeed(t, 12, func(t *tally, seed int) {
		c := solvertest.Convex(seed)
		if best, decided := t.optimum(c, 0, c.Start()); decided {
			for _, path := range pathsFor(c) {
				t.record(c, string(path), decide(c.Rig(path), best))
			}
		}
	})
}

func TestRewrittenConvexProblemsKeepTheirOptimum(t *testing.T) {
	eachSeed(t, 5, func(t *tally, seed int) {
		c := solvertest.Convex(seed)
		best, decided := t.optimum(c, 0, c.Start())
		for i := 0; i < len(solvertest.Rewrites) && decided; i++ {
			rewritten, restore := solvertest.Rewrites[i].Apply(c, seed, (best.Gross+1)/float64(c.Horizon))
			paths := pathsFor(c)
			path := paths[(seed+i)%len(paths)]
			r := rewritten.Rig(path)
			result := r.Decide()
			inputs, _ := r.PlannedInputs()
			for _, u := range inputs {
				restore(u)
			}
			t.record(rewritten, string(path), judge(c, best, result, c.Score(0, c.Start(), inputs)))
		}
	})
}

func TestWarmConvexPlansStayOptimal(t *testing.T) { eachSeed(t, 2, warmPlans) }

func TestKinkWhosePiecesCancelKeepsItsScale(t *testing.T) { warmPlans(&tally{T: t}, 74) }

func TestWarmPlansThatWereHeldBackAreNotCalledConverged(t *testing.T) {
	for name, seeds := range map[string][]int{
		"by the proximal term": {9223, 9353, 9379}, "by a stretch at a high price": {9052, 9208}, "by the scales of a plant at rest": {9245, 9360, 20198, 20263},
		"by kept factors": {9340, 12226, 12304, 12317},
	} {
		t.Run(name, func(t *testing.T) {
			for _, seed := range seeds {
				warmPlans(&tally{T: t}, seed)
			}
		})
	}
}

// A held row is stretched a little, which must not pass for a gain: on a kink's gap, or at a price of 1e9.
func TestStretchOfAHeldRowDoesNotStallASolve(t *testing.T) {
	for _, seed := range []int{2401, 2453, 2570, 2778, 5022} {
		c := solvertest.Convex(seed)
		if err := decide(c.Rig(solvertest.CalledStep), c.Optimum(0, c.Start())); err != nil {
			t.Errorf("%s: %v", c.Name, err)
		}
	}
}

func TestLimitsThatContradictEachOtherAreCalledInfeasible(t *testing.T) {
	for _, seed := range []int{31, 101} {
		warmPlans(&tally{T: t}, seed)
	}
}

// warmPlans judges each step of a closed loop. Every path plans from the same states, so one optimum serves them all.
func warmPlans(t *tally, seed int) {
	c, random := solvertest.Convex(seed), rand.New(rand.NewPCG(uint64(seed), 13))
	paths := pathsFor(c)
	var rigs []*solvertest.Rig
	for _, path := range paths {
		rigs = append(rigs, c.Rig(path))
	}
	lead, missed := rigs[seed%len(rigs)], make([]bool, len(rigs))
	for step := 0; step < 24 && math.Abs(lead.X[0]) < 100; step++ {
		revised := disturb(lead, step, random)
		best, decided := t.optimum(c, lead.T, lead.X)
		for i, r := range rigs {
			if copy(r.X, lead.X); revised {
				r.Revise()
			}
			if miss := decide(r, best); decided && !missed[i] {
				missed[i] = !t.record(c, fmt.Sprintf("%s, step %d", paths[i], step), miss)
			}
		}
		for _, r := range rigs {
			r.Advance()
		}
	}
}

// disturb kicks the plant at some steps, and at others moves limits and targets. It reports the latter.
func disturb(r *solvertest.Rig, step int, random *rand.Rand) (revised bool) {
	switch step {
	case 8, 20:
		for j := range r.X {
			r.X[j] += 0.2 * random.NormFloat64()
		}
	case 12:
		for _, v := range r.Case.Inputs {
			if v.Hard != nil {
				v.Hard[0], v.Hard[1] = -0.7, 1.5
			}
		}
	case 16:
		for j := range r.Case.States {
			v, move := &r.Case.States[j], 0.2*random.NormFloat64()
			if v.Target += move; v.Hard != nil {
				v.Hard[0], v.Hard[1] = v.Hard[0]+move, v.Hard[1]+move
			}
		}
	}
	return step == 12 || step == 16
}
