package program

import (
	"fmt"
	"math"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

func eachBackend(t *testing.T, test func(t *testing.T, b Backend)) {
	for _, b := range Backends() {
		t.Run(b.String(), func(t *testing.T) { test(t, b) })
	}
}

func TestChoicesAreExact(t *testing.T) {
	g := expr.New()
	x, low, high := g.Var(0, 0), g.Var(1, 0), g.Var(1, 1)
	nan := math.NaN()
	in := []float64{-3, 0.1, 1.0 / 3, 7, nan, math.Inf(1), math.Inf(-1), 0}
	values := []expr.Node{
		g.Binary(expr.Min, g.Binary(expr.Max, x, low), high),
		g.Select(g.Binary(expr.Less, x, low), low, g.Select(g.Binary(expr.Less, high, x), high, x)),
		g.Select(g.Binary(expr.Less, low, x), low, x),
		g.Select(g.Binary(expr.Less, x, low), x, low),
		g.Select(g.Binary(expr.Less, expr.Zero, x), g.Unary(expr.Sqrt, x), high),
		g.Select(x, g.Div(expr.One, x), expr.Zero),
		g.Select(x, expr.Zero, low),
		x, g.Const(0.1),
	}
	eachBackend(t, func(t *testing.T, b Backend) {
		for _, limits := range [][]float64{{-0.7, 0.3}, {nan, 1}, {0, nan}, {math.Inf(-1), math.Inf(1)}} {
			for _, parallel := range []bool{false, true} {
				spec := Spec{Steps: []int{1, 0, 1}, Parallel: parallel}
				for i, v := range values {
					spec.Stores = append(spec.Stores, Store{2, i * Lanes, v})
				}
				out := make([]float64, len(values)*Lanes)
				b.Compile(g, spec).NewRunner().Run(len(in), in, limits, out)
				for k := range in {
					for i, want := range g.Eval(values, func(a, i int) float64 { return [][]float64{in[k:], limits}[a][i] }) {
						if got := out[i*Lanes+k]; ulps(got, want) != 0 {
							t.Errorf("value %d of %v within %v is %v, want %v", i, in[k], limits, got, want)
						}
					}
				}
			}
		}
	})
}

func TestDifferencesAreNotTakenApart(t *testing.T) {
	g := expr.New()
	x, near, gain := g.Var(0, 0), g.Var(1, 0), g.Var(2, 0)
	next := g.MulAdd(gain, g.Add(g.Sub(x, near), g.Sub(g.Var(2, 1), x)), g.Var(1, 1))
	eachBackend(t, func(t *testing.T, b Backend) {
		out := []float64{1e15 + 1, 0}
		spec := Spec{Steps: []int{1, 1, 0}, Stores: []Store{{0, 1, next}}}
		b.Compile(g, spec).NewRunner().Run(1, out, []float64{1e15, 1e-3}, []float64{0.1, 1e15 + 3})
		if want := 0.301; math.Abs(out[1]-want) > 1e-15 {
			t.Errorf("got %v, want %v", out[1], want)
		}
	})
}

func TestRootsOfEqualSidesAreDefined(t *testing.T) {
	g := expr.New()
	x, y, p := g.Var(0, 0), g.Var(0, 1), g.Var(1, 0)
	spec := Spec{Steps: []int{2, 0, 3}}
	for i, difference := range []expr.Node{
		g.Sub(g.Mul(x, x), g.Mul(y, y)), g.Mul(p, g.Sub(g.Mul(p, x), g.Mul(p, y))), g.Sub(expr.One, g.Div(x, p)),
	} {
		spec.Stores = append(spec.Stores, Store{2, i, g.Unary(expr.Sqrt, difference)})
	}
	eachBackend(t, func(t *testing.T, b Backend) {
		runner, out := b.Compile(g, spec).NewRunner(), make([]float64, 3)
		for v := 0.1; v < 10; v += 0.1 {
			if runner.Run(1, []float64{v, v}, []float64{v}, out); out[0] != 0 || out[1] != 0 || !(out[2] < 2e-8) {
				t.Fatalf("at %v the roots are %v, want zeros", v, out)
			}
		}
	})
}

func TestCellsRotate(t *testing.T) {
	eachBackend(t, func(t *testing.T, b Backend) {
		for _, size := range []int{1, 2, 3, 8, 17, 70} {
			g, spec := expr.New(), Spec{Steps: []int{0, 1}}
			ring, want := make([]float64, size), make([]float64, size)
			const n = 5
			for i := range ring {
				ring[i], want[i] = float64(i), float64((i+n)%size)
				spec.Stores = append(spec.Stores, Store{0, i, g.Var(0, (i+1)%size)}, Store{1, i * n, g.Unary(expr.Abs, g.Var(0, i))})
			}
			b.Compile(g, spec).NewRunner().Run(n, ring, make([]float64, size*n))
			if !slices.Equal(ring, want) {
				t.Errorf("got %v, want %v", ring, want)
			}
		}
	})
}

// Long runs are cut into chunks, and far cells take the longest forms of address.
func TestLongRunsAndFarCells(t *testing.T) {
	const n, far = 300_001, 1<<21 + 1<<13 + 1
	g := expr.New()
	eachBackend(t, func(t *testing.T, b Backend) {
		for _, c := range []struct {
			spec     Spec
			from, to int
			want     func(k int) int
		}{
			{Spec{}, far, far + 1, func(k int) int { return k + 1 }},
			{Spec{Backward: true}, far + 1, far, func(k int) int { return n - k }},
			{Spec{Parallel: true}, far, far, func(int) int { return 1 }},
		} {
			c.spec.Steps, c.spec.Stores = []int{1}, []Store{{0, c.to, g.Add(g.Var(0, c.from), expr.One)}}
			array := make([]float64, far+n+Lanes)
			b.Compile(g, c.spec).NewRunner().Run(n, array)
			for k, got := range array[c.to : c.to+n] {
				if got != float64(c.want(k)) {
					t.Fatalf("%+v: iteration %d gave %v, want %v", c.spec, k, got, c.want(k))
				}
			}
		}
	})
}

func TestRunnersShareAProgramWhileOthersAreCollected(t *testing.T) {
	g := expr.New()
	x := g.Var(0, 0)
	spec := Spec{Steps: []int{0}, Stores: []Store{{0, 0, g.Unary(expr.Cos, x)}}}
	shared := Compile(g, spec)
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 5 {
				for _, p := range []*Program{shared, Compile(g, spec)} {
					runner, cell := p.NewRunner(), []float64{1}
					runtime.GC()
					if runner.Run(20000, cell); math.Abs(cell[0]-math.Cos(cell[0])) > 1e-15 {
						t.Errorf("%v is not the fixed point of cos", cell[0])
					}
				}
			}
		})
	}
	group.Wait()
}

func TestMisuseIsNamed(t *testing.T) {
	g := expr.New()
	store := []Store{{0, 2, g.Var(1, 3)}}
	run := func(s Spec, n int, lengths ...int) func() {
		return func() {
			var arrays [][]float64
			for _, length := range lengths {
				arrays = append(arrays, make([]float64, length))
			}
			s.Stores = store
			Compile(g, s).NewRunner().Run(n, arrays...)
		}
	}
	for want, misuse := range map[string]func(){
		"at most 8":                    run(Spec{Steps: make([]int, 9)}, 1),
		"no cell 3 of array 1":         run(Spec{Steps: []int{1}}, 1),
		"a step of -1":                 run(Spec{Steps: []int{1, -1}}, 1),
		"a step of 2":                  run(Spec{Steps: []int{1, 2}, Parallel: true}, 1),
		"all store to array 0":         run(Spec{Steps: []int{0, 1}, Parallel: true}, 1),
		"got 1 arrays, want 2":         run(Spec{Steps: []int{1, 1}}, 1, 9),
		"array 1 has 9 cells":          run(Spec{Steps: []int{1, 2}}, 4, 6, 9),
		"but 1 iterations need 10":     run(Spec{Steps: []int{1, 0}, Parallel: true}, 1, 9, 4),
		"array 0 has 100 cells, but 2": run(Spec{Steps: []int{4, 0}}, math.MaxInt32, 100, 4),
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("got %q, want a panic with %q", got, want)
				}
			}()
			misuse()
		}()
	}
}

func TestSwitchTurnsMachineCodeOff(t *testing.T) {
	if os.Getenv("PROXMPC_NATIVE") == "off" {
		if Native() || len(Backends()) != 1 {
			t.Errorf("back ends: %v", Backends())
		}
		return
	}
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), "PROXMPC_NATIVE=off")
	if out, err := child.CombinedOutput(); child.ProcessState == nil {
		t.Skipf("cannot run this binary again: %v", err)
	} else if err != nil {
		t.Errorf("%v: %s", err, out)
	}
}

// A back end that gave up would leave the other tests testing the interpreter.
func TestBackendsMakeCode(t *testing.T) {
	c := drawCase(7)
	for _, b := range Backends()[1:] {
		if b.Compile(c.graph, c.spec).code == nil {
			t.Errorf("%v fell back on the interpreter", b)
		}
	}
}
