package condensed

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

var (
	onOff     = rules.Input{Levels: []float64{0, 1}}
	valve     = rules.Input{Levels: []float64{-1, 0, 1}}
	thruster  = rules.Input{DeadZone: 0.4}
	oneOfTwo  = []rules.Group{{Inputs: []int{0, 1}, Max: 1}}
	slowRelay = rules.Input{Levels: []float64{0, 1}, MinOn: 3, MinOff: 2, SwitchPrice: 0.05}
)

var smallKinds = []kind{
	{name: "continuous with rows and rates", inputs: []rules.Input{{}, {L1: 0.2}}, stages: 6, rate: 0.4, rows: true},
	{name: "on-off", inputs: []rules.Input{onOff, onOff}, stages: 5},
	{name: "on-off with a ceiling", inputs: []rules.Input{onOff, onOff}, stages: 5, rows: true},
	{name: "three levels, one step at a time", inputs: []rules.Input{valve}, stages: 6, rate: 1},
	{name: "many levels", inputs: []rules.Input{{Levels: []float64{-1, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 1}, SwitchPrice: 0.02}}, stages: 3},
	{name: "least times", inputs: []rules.Input{slowRelay}, stages: 10},
	{name: "price of a start", inputs: []rules.Input{{Levels: valve.Levels, StartPrice: 0.1}}, stages: 6},
	{name: "count of starts", inputs: []rules.Input{{Levels: onOff.Levels, MaxStarts: 2, Within: 7}}, stages: 10},
	{name: "least stay", inputs: []rules.Input{{Levels: valve.Levels, MinStay: 2, MinOn: 3}}, stages: 6},
	{name: "modes", inputs: []rules.Input{onOff, slowRelay, onOff}, groups: []rules.Group{{Inputs: []int{0, 1, 2}, Max: 1, Modes: true}}, stages: 3},
	{name: "l0", inputs: []rules.Input{{L0: 0.1}}, stages: 7},
	{name: "l0 and l1", inputs: []rules.Input{{L0: 0.05, L1: 0.1}}, stages: 7, rows: true},
	{name: "l0 with least times", inputs: []rules.Input{{L0: 0.05, MinOn: 2, MinOff: 3, SwitchPrice: 0.03}}, stages: 7},
	{name: "dead zone", inputs: []rules.Input{thruster}, stages: 5},
	{name: "dead zone with rates", inputs: []rules.Input{thruster}, stages: 4, rate: 0.6},
	{name: "cardinality", inputs: []rules.Input{{}, {}, {}}, groups: []rules.Group{{Inputs: []int{0, 1, 2}, Max: 2}}, stages: 2},
	{name: "cardinality and dead zone", inputs: []rules.Input{thruster, {}}, groups: oneOfTwo, stages: 3},
	{name: "cardinality and levels", inputs: []rules.Input{valve, onOff}, groups: oneOfTwo, stages: 4},
	{name: "mixed with a ceiling", inputs: []rules.Input{slowRelay, {}}, stages: 5, rows: true},
}

// solve returns the best candidate, after checking its gain against the definition.
func solve(t *testing.T, in *instance) ([]float64, Result) {
	t.Helper()
	s, u := in.search(), make([]float64, len(in.Point))
	result := s.Solve(&in.Problem)
	for rank := result.Candidates - 1; rank >= 0; rank-- {
		gain := s.Candidate(u, rank)
		want := in.objective(in.Point, 0) - in.objective(u, 1e-11)
		if !(math.Abs(gain-want) <= 1e-9*(1+math.Abs(gain))) {
			t.Fatalf("candidate %d gains %g, and by the definition %g: %v", rank, gain, want, u)
		}
	}
	return u, result
}

func TestSearchMatchesEnumeration(t *testing.T) {
	for _, k := range smallKinds {
		t.Run(k.name, func(t *testing.T) {
			for seed := range uint64(seeds) {
				in := k.draw(rand.New(rand.NewPCG(seed, 1)))
				in.Margin = 0.05 * float64(seed%2)
				u, result := solve(t, in)
				if got, want := in.objective(u, 1e-11), in.enumerate(); math.Abs(got-want) > 1e-5 || !result.Proven {
					t.Errorf("seed %d: objective %.8f (proven: %v), by enumeration %.8f", seed, got, result.Proven, want)
				}
			}
		})
	}
}

const seeds = 20

var largeKinds = []kind{
	{name: "on-off", inputs: []rules.Input{onOff, onOff}, stages: 30, rows: true},
	{name: "least times", inputs: []rules.Input{slowRelay, {}}, stages: 40, rows: true},
	{name: "dead zone", inputs: []rules.Input{thruster, {L0: 0.02}}, stages: 25, rate: 0.7},
	{name: "cardinality", inputs: make([]rules.Input, 6), groups: []rules.Group{{Inputs: []int{0, 1, 2, 3, 4, 5}, Max: 2}}, stages: 20},
}

func TestBudgetBoundsWorkAndMoreOfItNeverHurts(t *testing.T) {
	for _, k := range largeKinds {
		in := k.draw(rand.New(rand.NewPCG(2, 2)))
		in.Budget = 0
		u, least := solve(t, in)
		last := in.objective(u, 1e-11)
		first := last
		for _, in.Budget = range []int{1e5, 1e6, 1e7} {
			u, result := solve(t, in)
			got := in.objective(u, 1e-11)
			if got > last+1e-9 || result.Work > least.Work+in.Budget+1e6 {
				t.Errorf("%s, budget %d: objective %g after %g, work %d", k.name, in.Budget, got, last, result.Work)
			}
			t.Log(k.name, in.Budget, result.Work, got)
			last = got
		}
		if last >= first {
			t.Errorf("%s: searching gained nothing", k.name)
		}
	}
}

func TestStopEndsTheSearch(t *testing.T) {
	in := largeKinds[0].draw(rand.New(rand.NewPCG(4, 4)))
	polls := 0
	in.Stop = func() bool { polls++; return polls == 3 }
	if _, result := solve(t, in); polls != 3 || result.Proven {
		t.Errorf("%d polls, result %+v", polls, result)
	}
}

func TestUnitsDoNotMatter(t *testing.T) {
	const volts, money = 1e6, 3e-5
	for _, k := range slices.Concat(smallKinds, largeKinds[:1]) {
		in := k.draw(rand.New(rand.NewPCG(5, 5)))
		in.Budget = 1e6
		want, _ := solve(t, in)

		inputs := slices.Clone(k.inputs)
		scale := func(v []float64, by float64) {
			for i := range v {
				v[i] *= by
			}
		}
		for j := range inputs {
			r := &inputs[j]
			r.Levels = slices.Clone(r.Levels)
			scale(r.Levels, volts)
			r.DeadZone, r.L0, r.L1, r.SwitchPrice = r.DeadZone*volts, r.L0*money, r.L1*money/volts, r.SwitchPrice*money
			r.StartPrice *= money
		}
		scaled := rules.New(inputs, k.groups, nil)
		for j, r := range in.rules.Ranges {
			scaled.Ranges[j] = rules.Range{Lower: r.Lower * volts, Upper: r.Upper * volts, Down: r.Down * volts, Up: r.Up * volts, Span: r.Span * volts}
		}
		scale(in.Hessian, money/volts/volts)
		scale(in.Gradient, money/volts)
		scale(in.Point, volts)
		scale(in.Before.Previous, volts)
		for r := range in.Rows {
			scale(in.Rows[r].Gradient, 1/volts)
			in.Rows[r].Price *= money
		}
		in.Tolerance *= money
		s, got := New(scaled, k.stages, len(in.Rows)), make([]float64, len(want))
		s.Solve(&in.Problem)
		s.Candidate(got, 0)
		for i := range got {
			if math.Abs(got[i]/volts-want[i]) > 1e-6 {
				t.Errorf("%s: variable %d is %g in other units, and %g in these", k.name, i, got[i]/volts, want[i])
				break
			}
		}
	}
}

func TestDegenerateModels(t *testing.T) {
	spoil := map[string]func(*instance){
		"no curvature": func(in *instance) { clear(in.Hessian) },
		"nothing":      func(in *instance) { clear(in.Hessian); clear(in.Gradient) },
		"rank one": func(in *instance) {
			for i := range in.Hessian {
				in.Hessian[i] = 1
			}
		},
		"hard rows": func(in *instance) {
			for r := range in.Rows {
				in.Rows[r].Price = 1e7
			}
		},
	}
	for name, change := range spoil {
		for _, k := range smallKinds {
			for seed := range uint64(seeds) {
				in := k.draw(rand.New(rand.NewPCG(seed, 6)))
				change(in)
				s, u := in.search(), make([]float64, len(in.Point))
				s.Solve(&in.Problem)
				s.Candidate(u, 0)
				// No admissible point near the answer, or anywhere, may beat it.
				got, rng, h := in.objective(u, 1e-11), rand.New(rand.NewPCG(seed, 7)), in.rules.NewHistory()
				for try := range 200 {
					v := slices.Clone(u)
					for range 1 + try%len(v) {
						v[rng.IntN(len(v))] += rng.NormFloat64() / float64(1+try%7*try%11)
					}
					h.Set(in.Before)
					in.rules.Admit(v, h)
					if other := in.objective(v, 0); !(got <= other+1e-4*(1+math.Abs(other))) {
						t.Errorf("%s, %s, seed %d: objective %g, but a random point has %g", name, k.name, seed, got, other)
						break
					}
				}
			}
		}
	}
}

func TestBrokenModelGivesThePoint(t *testing.T) {
	for _, k := range smallKinds {
		for _, bad := range []float64{math.NaN(), math.Inf(1), -1e300} {
			in := k.draw(rand.New(rand.NewPCG(8, 8)))
			in.Hessian[1], in.Hessian[in.Stride] = bad, bad
			s, u := in.search(), make([]float64, len(in.Point))
			s.Solve(&in.Problem)
			s.Candidate(u, 0)
			clear(in.Hessian)
			if !(in.objective(u, 1e-11) < math.Inf(1)) {
				t.Errorf("%s with %g: %v breaks a rule", k.name, bad, u)
			}
		}
	}
}

func TestSolveDoesNotAllocate(t *testing.T) {
	rng := rand.New(rand.NewPCG(10, 10))
	var instances []*instance
	for _, k := range slices.Concat(smallKinds, largeKinds) {
		instances = append(instances, k.draw(rng))
	}
	for _, in := range instances {
		in.Budget = 1e6
		s, u := in.search(), make([]float64, len(in.Point))
		if n := testenv.Allocations(nil, func() { s.Solve(&in.Problem); s.Candidate(u, 0) }); n != 0 {
			t.Errorf("%s: %d allocations", in.name, n)
		}
	}
}

func TestAdmitObeysEveryRule(t *testing.T) {
	rng := rand.New(rand.NewPCG(11, 11))
	wild := []float64{math.NaN(), math.Inf(1), math.Inf(-1), 1e300, 0, 1e-300}
	for _, k := range slices.Concat(smallKinds, largeKinds) {
		in := k.draw(rng)
		u, h := make([]float64, len(in.Point)), in.rules.NewHistory()
		for range 50 {
			for i := range u {
				if u[i] = rng.NormFloat64(); rng.IntN(4) == 0 {
					u[i] = wild[rng.IntN(len(wild))]
				}
			}
			h.Set(in.Before)
			in.rules.Admit(u, h)
			again := slices.Clone(u)
			h.Set(in.Before)
			in.rules.Admit(again, h)
			if !(in.objective(u, 0) < math.Inf(1)) || !slices.Equal(u, again) {
				t.Fatalf("%s: admitted %v, then %v", k.name, u, again)
			}
		}
	}
}

func BenchmarkSolve(b *testing.B) {
	for _, k := range append([]kind{
		{name: "small on-off", inputs: []rules.Input{onOff, onOff}, stages: 8},
		{name: "small l0", inputs: []rules.Input{{L0: 0.03}}, stages: 10},
		{name: "small dead zone", inputs: []rules.Input{thruster}, stages: 10},
	}, largeKinds...) {
		b.Run(k.name, func(b *testing.B) {
			in := k.draw(rand.New(rand.NewPCG(12, 12)))
			in.Budget = 1e6
			s, work := in.search(), 0
			for b.Loop() {
				work = s.Solve(&in.Problem).Work
			}
			b.ReportMetric(float64(work), "work/op")
		})
	}
}
