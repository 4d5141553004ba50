package prox_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/prox"
	"gonum.org/v1/gonum/floats"
)

var inf = math.Inf(1)

// query is one prox problem. Half the draws lie on a lattice of quarters, which makes ties and touching ends.
type query struct {
	q, steps, lower, upper []float64
}

type dice struct {
	*rand.Rand
	lattice bool
}

func newDice(seed int) dice { return dice{rand.New(rand.NewPCG(uint64(seed), 4)), seed%2 == 0} }

func (d dice) between(a, b float64) float64 {
	v := a + (b-a)*d.Float64()
	if d.lattice {
		return math.Round(4*v) / 4
	}
	return v
}

func (d dice) query(n int) (p query) {
	step, uniform := d.between(0.25, 4), d.IntN(2) == 0
	for range n {
		lower := d.between(-3, 1)
		upper := lower + d.between(0, 4)
		if d.IntN(4) == 0 {
			lower = -inf
		}
		if d.IntN(4) == 0 {
			upper = inf
		}
		if !uniform {
			step = d.between(0.25, 4)
		}
		p.q, p.steps = append(p.q, d.between(-3, 3)), append(p.steps, step)
		p.lower, p.upper = append(p.lower, lower), append(p.upper, upper)
	}
	return p
}

// cost is the prox objective, and +Inf outside the box.
func (p query) cost(h func([]float64) float64, x []float64) float64 {
	cost := h(x)
	for i, v := range x {
		if !(p.lower[i] <= v && v <= p.upper[i]) {
			return inf
		}
		cost += (v - p.q[i]) * (v - p.q[i]) / (2 * p.steps[i])
	}
	return cost
}

// bruteForce is the least cost over a grid, with the special values and the ends of the box added.
func (p query) bruteForce(h func([]float64) float64, cells int, special ...float64) float64 {
	x, least := make([]float64, len(p.q)), inf
	grid := floats.Span(make([]float64, cells+1), -4, 4)
	var visit func(i int)
	visit = func(i int) {
		if i == len(x) {
			least = min(least, p.cost(h, x))
			return
		}
		for _, values := range [][]float64{grid, special, {0, p.q[i], p.lower[i], p.upper[i]}} {
			for _, x[i] = range values {
				if !math.IsInf(x[i], 0) {
					visit(i + 1)
				}
			}
		}
	}
	visit(0)
	return least
}

// check holds r to h, which is written here from the definition, and reports whether the box met the domain.
func (p query) check(t *testing.T, r prox.Regularizer, h func([]float64) float64, least float64) bool {
	t.Helper()
	op := must(prox.New(r, len(p.q)))
	x := slices.Clone(p.q)
	found := op.ProxScaled(x, x, p.steps, p.lower, p.upper)
	if found != (least < inf) || found && !(p.cost(h, x) <= least+1e-9) {
		t.Fatalf("%#v, %+v: found %v, %v at a cost of %v; brute force has %v", r, p, found, x, p.cost(h, x), least)
	}
	for _, at := range [][]float64{x, p.q} {
		if got, want := op.Value(at), h(at); got != want && !(math.Abs(got-want) < 1e-12) {
			t.Fatalf("%#v at %v: the value is %v, want %v", r, at, got, want)
		}
	}
	return found
}

func indicator(allowed bool) float64 {
	if allowed {
		return 0
	}
	return inf
}

func TestSeparableAgainstBruteForce(t *testing.T) {
	empty := 0
	for seed := range 1500 {
		d := newDice(seed)
		w, shape := d.between(0, 2), d.between(1.25, 4)
		levels := []float64{d.between(-3, 3), d.between(-3, 3), d.between(-3, 3)}
		for _, c := range []struct {
			r prox.Regularizer
			h func(x, size float64) float64
		}{
			{nil, func(_, _ float64) float64 { return 0 }},
			{prox.L1{Weight: w}, func(_, a float64) float64 { return w * a }},
			{prox.L0{Weights: []float64{w}}, func(_, a float64) float64 { return w * min(1, math.Ceil(a)) }},
			{prox.LHalf{Weight: w}, func(_, a float64) float64 { return w * math.Sqrt(a) }},
			{prox.MCP{Weight: w, Shape: shape}, func(_, a float64) float64 {
				if a > shape*w {
					return shape * w * w / 2
				}
				return w*a - a*a/(2*shape)
			}},
			{prox.SCAD{Weight: w, Shape: shape}, func(_, a float64) float64 {
				switch {
				case a <= w:
					return w * a
				case a <= shape*w:
					return (2*shape*w*a - a*a - w*w) / (2 * (shape - 1))
				}
				return w * w * (shape + 1) / 2
			}},
			{prox.Levels{Values: levels}, func(x, _ float64) float64 { return indicator(slices.Contains(levels, x)) }},
			{prox.DeadZone{Min: w}, func(_, a float64) float64 { return indicator(a == 0 || a >= w) }},
			{prox.Box{Lower: []float64{-w}, Upper: []float64{shape}}, func(x, _ float64) float64 { return indicator(-w <= x && x <= shape) }},
		} {
			p, h := d.query(1), func(x []float64) float64 { return c.h(x[0], math.Abs(x[0])) }
			if !p.check(t, c.r, h, p.bruteForce(h, 1000, append(levels, w, -w, shape)...)) {
				empty++
			}
		}
	}
	if empty < 100 {
		t.Errorf("only %d intersections were empty", empty)
	}
}

func TestCoupledAgainstBruteForce(t *testing.T) {
	for seed := range 400 {
		d := newDice(seed)
		w := d.between(0, 2)
		p, h := d.query(2), func(x []float64) float64 { return w * math.Hypot(x[0], x[1]) }
		p.check(t, prox.GroupL2{Weight: w}, h, p.bruteForce(h, 128))
		p, h = d.query(2), func(x []float64) float64 { return indicator(math.Hypot(x[0], x[1]) <= w*(1+1e-12)) }
		p.check(t, prox.Ball{Radius: w}, h, p.bruteForce(h, 128))

		most := d.IntN(6)
		p, h = d.query(4), func(x []float64) float64 {
			return indicator(floats.Count(func(v float64) bool { return v != 0 }, x) <= most)
		}
		p.check(t, prox.Cardinality{Max: most}, h, p.bruteForce(h, 1))

		p, h = d.query(3), func(x []float64) float64 { return indicator(slices.Max(x) == 1 && floats.Norm(x, 1) == 1) }
		p.check(t, prox.Modes{}, h, p.bruteForce(h, 1, 1))

		blocks := prox.Blocks{
			{Of: []int{2, 0}, Kind: prox.L0{Weights: []float64{w, 0}}},
			{Of: []int{1}, Kind: prox.Levels{Values: []float64{-1, 1}}},
			{Kind: prox.Box{Upper: []float64{1, inf, 2}}},
		}
		p, h = d.query(3), func(x []float64) float64 {
			return w*min(1, math.Ceil(math.Abs(x[2]))) + indicator(math.Abs(x[1]) == 1 && x[0] <= 1 && x[2] <= 2)
		}
		p.check(t, blocks, h, p.bruteForce(h, 8))
	}
}

func TestProxInBallAgainstBruteForce(t *testing.T) {
	for seed := range 400 {
		d := newDice(seed)
		p, w, radius := d.query(2), d.between(0, 2), d.between(0.25, 2)
		p.steps[1] = p.steps[0]
		center := []float64{min(max(d.between(-2, 2), p.lower[0]), p.upper[0]), min(max(d.between(-2, 2), p.lower[1]), p.upper[1])}
		for _, r := range []prox.Regularizer{nil, prox.L1{Weights: []float64{w, 1}}, prox.GroupL2{Weight: w}} {
			op, x := must(prox.New(r, 2)), slices.Clone(p.q)
			h := func(x []float64) float64 {
				return op.Value(x) + indicator(math.Hypot(x[0]-center[0], x[1]-center[1]) <= radius*(1+1e-12))
			}
			least := p.bruteForce(h, 32)
			for k := range 2000 { // the circle, which a grid misses
				sin, cos := math.Sincos(float64(k) * math.Pi / 1000)
				least = min(least, p.cost(h, []float64{center[0] + radius*cos, center[1] + radius*sin}))
			}
			if !op.ProxInBall(x, x, p.steps[0], center, radius, p.lower, p.upper) || !(p.cost(h, x) <= least+1e-9) {
				t.Fatalf("%#v, %+v, within %v of %v: %v costs %v, and brute force has %v", r, p, radius, center, x, p.cost(h, x), least)
			}
		}
	}
	x := []float64{0}
	if must(prox.New(prox.L0{Weight: 1}, 1)).ProxInBall(x, x, 1, []float64{0}, 1, nil, nil) {
		t.Error("l0 has no exact prox in a ball")
	}
	if must(prox.New(nil, 1)).ProxInBall(x, x, 1, []float64{0}, 1, []float64{2}, nil) {
		t.Error("the box misses the ball")
	}
}

func TestKnownPoints(t *testing.T) {
	for name, c := range map[string]struct {
		r                     prox.Regularizer
		step                  float64
		q, lower, upper, want []float64
	}{
		// Keeping the largest entry, and then clipping, would give two nonzeros.
		"cardinality in a box": {prox.Cardinality{Max: 1}, 1, []float64{2, 10}, []float64{2, -1}, []float64{4, 1}, []float64{2, 0}},
		"gain, not size":       {prox.Cardinality{Max: 1}, 1, []float64{2, 10}, nil, []float64{4, 0.1}, []float64{2, 0}},
		"a tie goes to 0":      {prox.L0{Weight: 2}, 1, []float64{2, -2.5}, nil, nil, []float64{0, -2.5}},
		"a projection":         {prox.DeadZone{Min: 1}, 0, []float64{0.4, -0.6, 3}, nil, nil, []float64{0, -1, 3}},
		"no step":              {prox.LHalf{Weight: 9}, 0, []float64{0.4, 0}, nil, nil, []float64{0.4, 0}},
		"groups":               {prox.GroupL2{Weights: []float64{2.5, 9}, Groups: [][]int{{0, 2}, {1}}}, 1, []float64{3, 1, 4, 7}, nil, nil, []float64{1.5, 0, 2, 7}},
	} {
		got := make([]float64, len(c.q))
		if !must(prox.New(c.r, len(got))).Prox(got, c.q, c.step, c.lower, c.upper) || !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestErrors(t *testing.T) {
	for want, r := range map[string]prox.Regularizer{
		"L1 weight is -1":                 prox.L1{Weight: -1},
		"L0 weight 1 is NaN":              prox.L0{Weights: []float64{1, math.NaN()}},
		"1 weights for 2 coordinates":     prox.LHalf{Weights: []float64{1}},
		"both Weight and Weights":         prox.MCP{Weight: 1, Weights: []float64{1, 1}},
		"MCP shape is -2":                 prox.MCP{Shape: -2},
		"SCAD shape is 1":                 prox.SCAD{Shape: 1},
		"group 1: coordinate 2 is":        prox.GroupL2{Groups: [][]int{{0}, {2}}},
		"3 upper bounds":                  prox.Box{Upper: []float64{1, 2, 3}},
		"[NaN, +Inf] of coordinate 0":     prox.Box{Lower: []float64{math.NaN(), 0}},
		"Ball radius is +Inf":             prox.Ball{Radius: inf},
		"Cardinality max is -1":           prox.Cardinality{Max: -1},
		"Levels is empty":                 prox.Levels{},
		"level 0 is -Inf":                 prox.Levels{Values: []float64{-inf}},
		"DeadZone min is -1":              prox.DeadZone{Min: -1},
		"both Value and Prox":             prox.Custom{},
		"block 0: it lists a coordinate ": prox.Blocks{{Of: []int{1, 1}}},
	} {
		if _, err := prox.New(r, 2); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for want, r := range map[error]prox.Blocks{
		prox.ErrNoExactProx: {{Kind: prox.L1{Weight: 1}}, {Of: []int{1}, Kind: prox.Ball{Radius: 1}}},
		prox.ErrEmptyDomain: {{Kind: prox.Ball{Radius: 1}}, {Kind: prox.Box{Lower: []float64{1, 1}}}},
	} {
		if _, err := prox.New(r, 2); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestNoAllocations(t *testing.T) {
	p, x := newDice(1).query(3), make([]float64, 3)
	for _, r := range []prox.Regularizer{
		prox.L1{Weight: 1}, prox.L0{Weight: 1}, prox.LHalf{Weight: 1}, prox.MCP{Weight: 1}, prox.SCAD{Weight: 1}, prox.GroupL2{Weight: 1},
		prox.Ball{Radius: 1}, prox.Cardinality{Max: 2}, prox.Levels{Values: []float64{0, 1}}, prox.DeadZone{Min: 1},
	} {
		op := must(prox.New(r, 3))
		if n := testenv.Allocations(nil, func() {
			op.Prox(x, p.q, 1, nil, nil)
			op.ProxScaled(x, p.q, p.steps, p.lower, p.upper)
			op.ProxInBall(x, x, 1, p.q, 0.1, nil, nil)
			op.Value(x)
		}); n > 0 {
			t.Errorf("%T: %v allocations", r, n)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
