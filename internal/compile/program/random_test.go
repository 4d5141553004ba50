package program

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// randomCase is a loop with its data, drawn so that rounding errors stay small.
type randomCase struct {
	graph  *expr.Graph
	spec   Spec
	n      int
	arrays [][]float64
}

const guardCells = 16

func drawCase(seed uint64) randomCase {
	rng := rand.New(rand.NewPCG(seed, 1))
	c := randomCase{graph: expr.New(), n: 1 + rng.IntN(20)}
	c.spec.Parallel, c.spec.Backward = seed%3 == 0, seed%3 == 1
	if c.spec.Parallel && rng.IntN(3) == 0 {
		c.n += rng.IntN(50)
	}
	rows, pitch := 2+rng.IntN(20), 72+601*(rng.IntN(8)/7)
	var written []int
	for a := range 1 + rng.IntN(maxArrays) {
		step := rng.IntN(3)
		if c.spec.Parallel && (a == 0 || step > 1) {
			step = 1
		}
		c.spec.Steps = append(c.spec.Steps, step)
		if a == 0 || rng.IntN(2) == 0 && (step > 0 || !c.spec.Parallel) {
			written = append(written, a)
		}
		array := make([]float64, rows*pitch+3*pitch+2*guardCells)
		for i := range array {
			array[i] = 2*rng.Float64() - 1
		}
		c.arrays = append(c.arrays, array)
	}
	index := func() int {
		if c.spec.Parallel {
			return rng.IntN(rows) * pitch
		}
		return rng.IntN(rows)*pitch + rng.IntN(3) // neighbours make recursions
	}
	g := c.graph
	var pool []expr.Node
	pick := func() expr.Node {
		switch r := rng.IntN(10); {
		case r == 0:
			return g.Const(math.Round(8*rng.NormFloat64()) / 8)
		case r < 3 || len(pool) == 0:
			return g.Var(rng.IntN(len(c.arrays)), index())
		case r < 7:
			return pool[max(0, len(pool)-1-rng.IntN(3))]
		}
		return pool[rng.IntN(len(pool))]
	}
	size := 1 << rng.IntN(10)
	for range size {
		pool = append(pool, drawNode(g, rng, pick))
	}
	for range 1 + rng.IntN(2+size/4) {
		value := pick()
		if rng.IntN(4) > 0 {
			value = g.Unary(expr.Sin, value) // keeps a recursion from growing
		}
		c.spec.Stores = append(c.spec.Stores, Store{written[rng.IntN(len(written))], index(), value})
	}
	if seed%4 == 0 { // like parts, which scalar code does two at a time
		for _, s := range c.spec.Stores {
			twin := g.Import(g, []expr.Node{s.Value}, func(array, i int) expr.Node {
				return g.Var(array, i+pitch*min(1, i%5))
			})
			c.spec.Stores = append(c.spec.Stores, Store{s.Array, index(), twin[0]})
		}
	}
	return c
}

func drawNode(g *expr.Graph, rng *rand.Rand, pick func() expr.Node) expr.Node {
	a, b := pick(), pick()
	positive := func(n expr.Node) expr.Node { return g.MulAdd(n, n, g.Const(0.75)) }
	small := func(n expr.Node) expr.Node { return g.Div(n, positive(n)) }
	switch rng.IntN(25) {
	case 0, 1, 2, 3:
		return g.Add(a, b)
	case 4, 5, 6:
		return g.Sub(a, b)
	case 7, 8, 9, 10:
		return g.Mul(a, b)
	case 11, 12:
		return g.Mul(g.Const(rng.Float64()-0.5), a)
	case 13, 14:
		return g.Div(a, positive(b))
	case 15:
		return g.Unary([]expr.Op{expr.Neg, expr.Abs}[rng.IntN(2)], a)
	case 16:
		return g.Binary([]expr.Op{expr.Min, expr.Max}[rng.IntN(2)], a, b)
	case 17:
		// An irrational offset keeps the two sides from being equal but for rounding.
		less := g.Binary(expr.Less, a, g.Add(b, g.Const(0.1*math.E)))
		return []expr.Node{less, g.Select(less, pick(), pick()), g.Select(g.Mul(less, positive(a)), b, pick())}[rng.IntN(3)]
	case 18:
		return g.Unary([]expr.Op{expr.Sin, expr.Cos, expr.Atan, expr.Tanh}[rng.IntN(4)], a)
	case 19:
		return g.Unary([]expr.Op{expr.Tan, expr.Asin, expr.Acos, expr.Sinh, expr.Cosh, expr.Exp}[rng.IntN(6)], small(a))
	case 20:
		return g.Unary([]expr.Op{expr.Sqrt, expr.Log}[rng.IntN(2)], positive(a))
	case 21:
		return []expr.Node{g.Binary(expr.Pow, positive(a), small(b)), g.Binary(expr.Atan2, a, positive(b))}[rng.IntN(2)]
	case 23:
		index := g.Binary(expr.Quotient, g.Add(a, g.Const(math.E)), g.Const(0.7))
		return g.Fetch(&expr.Column{Values: []float64{0.3, -1, 0.5, 0.9, -0.2, 0.1}}, index)
	case 22:
		return g.Div(a, g.Unary(expr.Sqrt, positive(b)))
	}
	return g.MulAdd(g.Unary(expr.Sin, a), g.Unary(expr.Sin, b), g.Unary(expr.Cos, a))
}

// inside returns copies of the arrays, and the parts of them between the guards.
func (c randomCase) inside() (whole, inner [][]float64) {
	for _, array := range c.arrays {
		array = slices.Clone(array)
		whole, inner = append(whole, array), append(inner, array[guardCells:len(array)-guardCells])
	}
	return whole, inner
}

// reference does n iterations with Graph.Eval, with each value read changed by
// up to the share noise.
func (c randomCase) reference(n int, noise float64) [][]float64 {
	whole, arrays := c.inside()
	var roots []expr.Node
	for _, s := range c.spec.Stores {
		roots = append(roots, s.Value)
	}
	for k := range n {
		if c.spec.Backward {
			k = n - 1 - k
		}
		values := c.graph.Eval(roots, func(a, i int) float64 {
			return arrays[a][i+k*c.spec.Steps[a]] * (1 + noise*math.Sin(float64(a+7*i+k)))
		})
		for j, s := range c.spec.Stores {
			arrays[s.Array][s.Index+k*c.spec.Steps[s.Array]] = values[j]
		}
	}
	return whole
}

func TestRandomGraphs(t *testing.T) {
	for seed := range uint64(300) {
		c := drawCase(seed)
		want, shaken := c.reference(c.n, 0), c.reference(c.n, 1e-12)
		padded := want
		if c.spec.Parallel {
			padded = c.reference((c.n+Lanes-1)/Lanes*Lanes, 0)
		}
		for _, backend := range Backends() {
			got, arrays := c.inside()
			backend.Compile(c.graph, c.spec).NewRunner().Run(c.n, arrays...)
			for a := range got {
				for i, x := range got[a] {
					w := want[a][i]
					if x == w || w != padded[a][i] && !math.IsNaN(w) || math.IsNaN(x) && math.IsNaN(w) {
						continue
					}
					// The shaken run tells how much this cell magnifies rounding errors.
					if !(math.Abs(x-w) <= 1e-11*(1+math.Abs(w))+10*math.Abs(shaken[a][i]-w)) {
						t.Fatalf("%v, seed %d: array %d cell %d is %v, want %v", backend, seed, a, i-guardCells, x, w)
					}
				}
			}
		}
	}
}
