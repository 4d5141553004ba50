package interp

import (
	"math"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// extend applies one letter of a shape, to a node and to its value alike.
func extend(g *ir.Graph, letter rune, r ir.Ref, v float64, next func() (ir.Ref, float64)) (ir.Ref, float64) {
	switch letter {
	case 'a':
		return g.Apply(ir.Abs, r), math.Abs(v)
	case 'q':
		return g.Apply(ir.Sqrt, r), math.Sqrt(v)
	}
	a, x := next()
	if op, ok := map[rune]ir.Op{'+': ir.Add, '-': ir.Sub, '*': ir.Mul, '/': ir.Div, 'm': ir.Min, 'x': ir.Max, '<': ir.Less}[letter]; ok {
		return g.Apply(op, r, a), map[rune]float64{'+': v + x, '-': v - x, '*': v * x, '/': v / x, 'm': min(v, x), 'x': max(v, x), '<': choose(v < x, 1, 0)}[letter]
	}
	if letter == 'R' {
		return g.Apply(ir.Sub, a, r), x - v
	}
	b, y := next()
	switch letter {
	case 'P':
		return g.Apply(ir.MulAdd, a, b, r), v + x*y
	case 'N':
		return g.Apply(ir.NegMulAdd, a, b, r), v - x*y
	case 'M':
		return g.Apply(ir.MulSub, a, b, r), x*y - v
	case 'A':
		return g.Apply(ir.MulAdd, r, a, b), v*x + y
	case 'S':
		return g.Apply(ir.NegMulAdd, r, a, b), y - v*x
	case '?':
		return g.Apply(ir.Select, r, a, b), choose(v != 0, x, y)
	}
	c, z := next()
	return g.Apply(ir.Select, g.Apply(ir.Less, r, a), b, c), choose(v < x, y, z)
}

func TestEachShapeIsOneInstructionThatComputesIt(t *testing.T) {
	const iterations = 2 * lanes
	cells := make([]float64, 10*iterations)
	for i := range cells {
		cells[i] = 1.5 + math.Sin(float64(i*i))
	}
	for shape := range kernels {
		for _, parallel := range []bool{false, true} {
			g, want := ir.New(ir.Loop{Steps: []int{1, 1}, Parallel: parallel}, 0), make([]float64, iterations)
			for k := range want {
				row := -1
				next := func() (ir.Ref, float64) {
					row++
					return g.Put(ir.Node{Op: ir.Var, Index: int32(row * iterations)}), cells[row*iterations+k]
				}
				r, v := next()
				for _, letter := range shape {
					r, v = extend(g, letter, r, v, next)
				}
				g.Stores, want[k] = []ir.Store{{Cell: ir.Cell{Array: 1}, Value: r}}, v
			}
			if tiles := cover(g); len(tiles) != 1 {
				t.Errorf("%s takes the tiles %v", shape, tiles)
			}
			code, got := Compile(g), make([]float64, iterations)
			code.Run(code.NewScratch(), iterations, [][]float64{cells, got})
			for k := range got {
				if !(math.Abs(got[k]-want[k]) < 1e-13) {
					t.Fatalf("%s, parallel %v, iteration %d: got %v, want %v", shape, parallel, k, got[k], want[k])
				}
			}
		}
	}
}
