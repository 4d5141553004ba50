package steady_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/steady"
	"github.com/proxmpc/proxmpc/model"
)

func parse(t *testing.T, signal string, dynamics ...string) *model.Model {
	t.Helper()
	e := model.Equations{Inputs: []string{"u", "w"}, Signals: []model.Equation{{Name: "y", Expression: signal}}}
	for _, line := range dynamics {
		name, expression, _ := strings.Cut(line, ":")
		e.Dynamics = append(e.Dynamics, model.Equation{Name: name, Expression: expression})
	}
	m, err := model.Parse(e)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestChoose(t *testing.T) {
	for _, c := range []struct {
		dynamics []string
		measured string
		want     []int
	}{
		{[]string{"a: b", "b: u"}, "a", []int{1}},
		{[]string{"a: b", "b: u"}, "a b", []int{0, 1}},
		{[]string{"a: b", "b: u"}, "a y", []int{1}}, // y repeats a
		{[]string{"a: b", "b: u - b"}, "b", []int{1}},
		{[]string{"a: 1e-12*b - a", "b: 1e12*u - b"}, "a", []int{1}},
		{[]string{"a: -a", "b: u - b"}, "a", []int{0}}, // the input's equation does not show
		{[]string{"a: u - a", "b: w - b", "c: a - c", "d: b - d"}, "c d", []int{0, 1}},
	} {
		m := parse(t, "3*a", c.dynamics...)
		var measured []model.Variable
		for name := range strings.FieldsSeq(c.measured) {
			v, _ := m.Lookup(name)
			measured = append(measured, v)
		}
		if got := steady.Choose(m, measured, make([]float64, len(c.dynamics)), []float64{0, 0}); !slices.Equal(got, c.want) {
			t.Errorf("%q with %s measured: got %v, want %v", c.dynamics, c.measured, got, c.want)
		}
	}
}

// At rest a = p u + q w and b = r u + s w, so a grid over the inputs finds the
// best steady state. The solver sees b and w in other units.
func TestSolverAgreesWithAGrid(t *testing.T) {
	random, inf := rand.New(rand.NewPCG(1, 2)), math.Inf(1)
	for trial := range 200 {
		p, q, r, s := random.NormFloat64(), random.NormFloat64(), random.NormFloat64(), random.NormFloat64()
		targetA, targetB, ceiling := 2*random.NormFloat64(), 2*random.NormFloat64(), random.Float64()
		unit := math.Pow(10, float64(random.IntN(13)-6))
		m := parse(t, fmt.Sprintf("a + b/%g", unit),
			fmt.Sprintf("a: %g*u + %g*w - a", p, q*unit), fmt.Sprintf("b: %g*u + %g*w - b", r*unit, s*unit*unit))
		solver := steady.NewSolver(m, 1, []model.Variable{{Kind: model.Signal}})
		copy(solver.Goals, []steady.Goal{
			{Target: targetA, Weight: 1, Min: -inf, Max: inf}, {Target: targetB * unit, Weight: 3 / unit / unit, Min: -inf, Max: inf},
			{Weight: 1, Min: -1, Max: 1}, {Min: -1 / unit, Max: 1 / unit},
			{Min: -inf, Max: ceiling},
		})
		cost := func(u, w float64) float64 {
			a, b := p*u+q*w, r*u+s*w
			if a+b > ceiling+1e-9 || max(math.Abs(u), math.Abs(w)) > 1+1e-9 {
				return inf
			}
			return (a-targetA)*(a-targetA) + 3*(b-targetB)*(b-targetB)
		}
		best := inf
		for i := range 101 * 101 {
			best = min(best, cost(float64(i/101)/50-1, float64(i%101)/50-1))
		}
		got := solver.Solve(0, []float64{0, 0}, []float64{0, 0})
		if c := cost(got[0], got[1]*unit); !(c <= best+1e-6) {
			t.Errorf("trial %d: the inputs %v cost %g, and the grid has %g", trial, got, c, best)
		}
	}
}

func TestSolverSharesAmongSpareInputsByTheirWeights(t *testing.T) {
	solver, inf := steady.NewSolver(parse(t, "a", "a: u + w - a^3"), 1, nil), math.Inf(1)
	copy(solver.Goals, []steady.Goal{
		{Target: 2, Weight: 1, Min: -inf, Max: inf}, {Weight: 1, Min: -inf, Max: inf}, {Weight: 3, Min: -inf, Max: inf},
	})
	if got := solver.Solve(0, []float64{-5}, []float64{0, 0}); math.Abs(got[0]-6)+math.Abs(got[1]-2) > 1e-5 {
		t.Errorf("got %v, want 6 and 2", got)
	}
}
