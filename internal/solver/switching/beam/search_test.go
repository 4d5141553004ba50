package beam

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

// tank is x' = x - sin(x)/5 + gains.u - demand[k], kept in [-1, 1] at a cost of
// x'^2/10 + price[k] sum(u). Its model is about x = 0 and u = 0.
type tank struct {
	rules                *rules.Rules
	gains, demand, price []float64
}

func (p *tank) next(k int, z []float64) float64 {
	x := z[0] - math.Sin(z[0])/5 - p.demand[k]
	for i, gain := range p.gains {
		x += gain * z[1+i]
	}
	return x
}

func (p *tank) search(compiled bool, width int) *Search {
	nu := len(p.gains)
	m := lq.New(1, nu, 0, len(p.demand))
	for k := range m.Stages {
		s := &m.Stages[k]
		s.Weight[0], s.Lower[0], s.Upper[0], s.Jacobian[0] = 0.1, -1, 1, 0.8
		for i, gain := range p.gains {
			s.Slope[1+i], s.Upper[1+i], s.Jacobian[1+i], m.Scale[1+i] = p.price[k], 1, gain, 1
		}
	}
	plant := Plant{Outputs: func(k int, y, z []float64) { y[0] = p.next(k, z); copy(y[1:], z[1:]) }}
	if compiled {
		plant = Plant{Data: p.demand, Equations: func(g *expr.Graph, z []expr.Node, data func(int, int) expr.Node, _ []expr.Node) []expr.Node {
			x := g.Sub(g.MulAdd(g.Const(-0.2), g.Unary(expr.Sin, z[0]), z[0]), data(0, 0))
			for i, gain := range p.gains {
				x = g.MulAdd(g.Const(gain), z[1+i], x)
			}
			return append([]expr.Node{x}, z[1:]...)
		}}
	}
	s := New(plant, m, p.rules, width)
	m.Measure(0)
	m.Respond(lq.Caution{Stiffness: 0.3})
	return s
}

// cost is +Inf for a plan, or the start of one, that breaks a rule or the limit.
func (p *tank) cost(plan []float64) (sum float64) {
	nu, h, admitted := len(p.gains), p.rules.NewHistory(), slices.Clone(plan)
	if p.rules.Admit(admitted, p.rules.NewHistory()); !slices.Equal(admitted, plan) {
		return math.Inf(1)
	}
	x := 0.0
	for k := range len(plan) / nu {
		u := plan[k*nu:][:nu]
		if x = p.next(k, append([]float64{x}, u...)); math.Abs(x) > 1 {
			return math.Inf(1)
		}
		sum += x*x/10 + p.rules.Cost(u, h.Previous)
		for _, v := range u {
			sum += p.price[k] * v
		}
		p.rules.Advance(h, u)
	}
	return sum
}

func (p *tank) enumerate(plan []float64) float64 {
	nu, best := len(p.gains), math.Inf(1)
	if len(plan)%nu == 0 {
		if cost := p.cost(plan); len(plan) == nu*len(p.demand) || math.IsInf(cost, 1) {
			return cost
		}
	}
	for _, v := range p.rules.Inputs[len(plan)%nu].Levels {
		best = min(best, p.enumerate(append(plan, v)))
	}
	return best
}

func TestAWideSearchIsExact(t *testing.T) {
	relay := rules.Input{Levels: []float64{0, 1}}
	slow := rules.Input{Levels: relay.Levels, MinOn: 2, MinOff: 3, SwitchPrice: 0.05}
	for _, kind := range []struct {
		name   string
		stages int
		inputs []rules.Input
		groups []rules.Group
	}{
		{"least times", 8, []rules.Input{slow, {Levels: relay.Levels, MinOn: 3}}, nil},
		{"starts", 11, []rules.Input{{Levels: relay.Levels, StartPrice: 0.1, MaxStarts: 2, Within: 7}}, nil},
		{"least stay", 9, []rules.Input{{Levels: []float64{0, 0.5, 1}, MinStay: 2, MinOn: 3}}, nil},
		{"modes", 6, []rules.Input{relay, slow, relay}, []rules.Group{{Inputs: []int{0, 1, 2}, Max: 1, Modes: true}}},
		{"two blocks", 2, slices.Repeat([]rules.Input{relay}, 6), []rules.Group{{Inputs: []int{0, 3, 5}, Max: 1}}},
	} {
		feasible := 0
		for seed := range uint64(10) {
			rng := rand.New(rand.NewPCG(seed, 1))
			draw := func(n int, lo, hi float64) (values []float64) {
				for range n {
					values = append(values, lo+(hi-lo)*rng.Float64())
				}
				return values
			}
			p := &tank{rules.New(kind.inputs, kind.groups, nil), draw(len(kind.inputs), 0.4, 1), draw(kind.stages, 0.1, 0.8), draw(kind.stages, 0, 0.3)}
			want := p.enumerate(nil)
			if math.IsInf(want, 1) {
				continue
			}
			feasible++
			plan := make([]float64, kind.stages*len(kind.inputs))
			p.rules.Admit(plan, p.rules.NewHistory())
			s, result := p.search(seed%2 == 0, 2048), Result{}
			problem := &Problem{
				Start: []float64{0}, History: p.rules.NewHistory(), Incumbent: slices.Clone(plan),
				Width: 2048, Cutoff: math.Inf(1), Tolerated: math.Inf(1),
			}
			if n := testenv.Allocations(nil, func() { result = s.Run(problem) }); n != 0 {
				t.Errorf("%s: %d allocations", kind.name, n)
			}
			said := s.Plan(plan, nil, 0)
			if got := p.cost(plan); !result.Complete || math.Abs(got-want) > 1e-6 || math.Abs(said-got) > 1e-9 {
				t.Errorf("%s, seed %d: %+v costs %g and says %g; the best is %g", kind.name, seed, result, got, said, want)
			}
		}
		if feasible < 5 {
			t.Errorf("%s: only %d problems are feasible", kind.name, feasible)
		}
	}
}

func TestSmallestSelects(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for size := range 60 {
		for n := range size + 1 {
			var values []uint64
			for _, v := range rng.Perm(size) {
				values = append(values, uint64(v))
			}
			if got := smallest(values, n); len(got) != n || n > 0 && slices.Max(got) != uint64(n-1) {
				t.Fatalf("the least %d of %d: %v", n, size, got)
			}
		}
	}
}
