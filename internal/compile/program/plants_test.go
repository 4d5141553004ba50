package program_test

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/model"
)

var plantNames = []string{"fhn", "cartpole", "cstr", "car", "chain"}

// example is a plant of the suite, with a point near which to run it.
type example struct {
	def               *plant.Def
	dt                float64
	horizon, substeps int
	x, u, p           []float64
}

func loadExample(tb testing.TB, name string) example {
	tb.Helper()
	var file struct {
		Parameters, Signals, Dynamics yaml.MapSlice
		Inputs                        []string
		Control                       struct {
			Dt                float64
			Horizon, Substeps int
			Limits            map[string][]float64
		}
		Simulation struct{ Start map[string]float64 }
	}
	data, err := os.ReadFile("../../../examples/suite/" + name + ".yaml")
	if err == nil {
		err = yaml.Unmarshal(data, &file)
	}
	if err != nil {
		tb.Fatal(err)
	}
	e := example{dt: file.Control.Dt, horizon: file.Control.Horizon, substeps: file.Control.Substeps}
	equations := model.Equations{Inputs: file.Inputs}
	for _, item := range file.Parameters {
		value, err := strconv.ParseFloat(fmt.Sprint(item.Value), 64)
		if err != nil {
			tb.Fatal(err)
		}
		equations.Parameters = append(equations.Parameters, model.Parameter{Name: fmt.Sprint(item.Key), Value: value})
		e.p = append(e.p, value)
	}
	for _, item := range file.Signals {
		equations.Signals = append(equations.Signals, model.Equation{Name: fmt.Sprint(item.Key), Expression: fmt.Sprint(item.Value)})
	}
	for _, item := range file.Dynamics {
		equations.Dynamics = append(equations.Dynamics, model.Equation{Name: fmt.Sprint(item.Key), Expression: fmt.Sprint(item.Value)})
		e.x = append(e.x, file.Simulation.Start[fmt.Sprint(item.Key)])
	}
	for _, input := range file.Inputs {
		limits := file.Control.Limits[input]
		e.u = append(e.u, 0.52*limits[0]+0.48*limits[1])
	}
	m, err := model.Parse(equations)
	if err != nil {
		tb.Fatal(err)
	}
	e.def = plant.Of(m)
	return e
}

// job is a loop of the kind that a controller runs. Its results are in array 0.
type job struct {
	name   string
	graph  *expr.Graph
	spec   program.Spec
	n      int
	arrays [][]float64
}

// pitch is the length of a row, which has a cell for each stage.
const pitch = 56

func rows(values ...float64) []float64 {
	var all []float64
	for _, v := range values {
		all = append(all, slices.Repeat([]float64{v}, pitch)...)
	}
	return all
}

func cells(g *expr.Graph, array, n int) []expr.Node {
	nodes := make([]expr.Node, n)
	for i := range nodes {
		nodes[i] = g.Var(array, i*pitch)
	}
	return nodes
}

func results(values []expr.Node, spacing, offset int) []program.Store {
	var stores []program.Store
	for i, v := range values {
		if v != expr.Zero {
			stores = append(stores, program.Store{Index: i*spacing + offset, Value: v})
		}
	}
	return stores
}

func (e example) advance(g *expr.Graph, z []expr.Node) []expr.Node {
	return e.def.Advance(g, e.substeps, e.dt, expr.Zero, z[:len(e.x)], z[len(e.x):], g.Vars(2, len(e.p)))
}

// rollout runs the plant with clamped linear feedback.
func (e example) rollout() job {
	g, nx, nu := expr.New(), len(e.x), len(e.u)
	z, planned, gains := cells(g, 0, nx+nu), cells(g, 1, nx+nu), cells(g, 3, nx*nu+2)
	var stores []program.Store
	for i := range nu {
		u := planned[nx+i]
		for j := range nx {
			u = g.MulAdd(gains[2+i*nx+j], g.Sub(z[j], planned[j]), u)
		}
		z[nx+i] = g.Binary(expr.Min, g.Binary(expr.Max, u, gains[0]), gains[1])
		stores = append(stores, program.Store{Index: (nx + i) * pitch, Value: z[nx+i]})
	}
	stores = append(stores, results(e.advance(g, z), pitch, 1)...)
	point := slices.Concat(e.x, e.u)
	return job{"rollout", g, program.Spec{Steps: []int{1, 1, 0, 1}, Stores: stores}, e.horizon, [][]float64{
		rows(point...), rows(point...), e.p, rows(append([]float64{-1e3, 1e3}, slices.Repeat([]float64{1e-5}, nx*nu)...)...),
	}}
}

func (e example) jacobians() job {
	g, point := expr.New(), slices.Concat(e.x, e.u)
	z := cells(g, 1, len(point))
	entries := slices.Concat(g.Jacobian(e.advance(g, z), z)...)
	spec := program.Spec{Steps: []int{1, 1, 0}, Stores: results(entries, pitch, 0), Parallel: true}
	return job{"jacobians", g, spec, e.horizon, [][]float64{make([]float64, len(entries)*pitch), rows(point...), e.p}}
}

// tangents takes one step's derivatives with a lane for each direction.
func (e example) tangents() job {
	g, point := expr.New(), slices.Concat(e.x, e.u)
	z, seeds := g.Vars(1, len(point)), make([]float64, len(point)*pitch)
	for i := range point {
		seeds[i*pitch+i] = 1
	}
	stores := results(g.Tangent(e.advance(g, z), z, cells(g, 3, len(z))), pitch, 0)
	spec := program.Spec{Steps: []int{1, 0, 0, 1}, Stores: stores, Parallel: true}
	return job{"tangents", g, spec, len(z), [][]float64{make([]float64, len(e.x)*pitch), point, e.p, seeds}}
}

// adjoints carries a gradient backward along the horizon.
func (e example) adjoints() job {
	g, point := expr.New(), slices.Concat(e.x, e.u)
	z, weights := cells(g, 1, len(point)), make([]expr.Node, len(e.x))
	for i := range weights {
		weights[i] = g.Var(0, i*pitch+1)
	}
	spec := program.Spec{Steps: []int{1, 1, 0}, Stores: results(g.Adjoint(e.advance(g, z), weights, z), pitch, 0), Backward: true}
	return job{"adjoints", g, spec, e.horizon, [][]float64{slices.Repeat([]float64{1}, len(z)*pitch), rows(point...), e.p}}
}

func (e example) derivative() job {
	g := expr.New()
	slopes := e.def.Dynamics(g, expr.Zero, g.Vars(1, len(e.x)), g.Vars(3, len(e.u)), g.Vars(2, len(e.p)))
	spec := program.Spec{Steps: make([]int, 4), Stores: results(slopes, 1, 0)}
	return job{"derivative", g, spec, 1, [][]float64{make([]float64, len(e.x)), e.x, e.p, e.u}}
}

// riccati takes the Hessian of the cost to go backward along the horizon, for a linear plant of the same size.
func (e example) riccati() job {
	g, nx, nz := expr.New(), len(e.x), len(e.x)+len(e.u)
	f, values := cells(g, 1, nx*nz), make([]float64, nx*nz)
	for i := range values {
		values[i] = 0.3 * math.Sin(float64(i*i)) / float64(nx)
	}
	q := make([]expr.Node, nz*nz) // I + F'PF
	for i := range nz {
		q[i*nz+i] = expr.One
		for l := range nx {
			pf := expr.Zero
			for m := range nx {
				pf = g.MulAdd(g.Var(0, max(l, m)*nx+min(l, m)), f[m*nz+i], pf)
			}
			for j := range i + 1 {
				q[i*nz+j] = g.MulAdd(pf, f[l*nz+j], q[i*nz+j])
			}
		}
	}
	for k := nz - 1; k >= nx; k-- {
		for i := range k {
			for j := range i + 1 {
				q[i*nz+j] = g.Sub(q[i*nz+j], g.Mul(g.Div(q[k*nz+i], q[k*nz+k]), q[k*nz+j]))
			}
		}
	}
	spec := program.Spec{Steps: []int{0, 1}, Backward: true}
	for i := range nx {
		spec.Stores = append(spec.Stores, results(q[i*nz:][:nx], 1, i*nx)...)
	}
	return job{"riccati", g, spec, e.horizon, [][]float64{make([]float64, nx*nx), rows(values...)}}
}

func (e example) jobs() []job {
	jobs := []job{e.rollout(), e.tangents(), e.adjoints(), e.derivative()}
	if len(e.x) < 10 {
		jobs = append(jobs, e.jacobians(), e.riccati())
	}
	return jobs
}

func (j job) copies() [][]float64 {
	arrays := slices.Clone(j.arrays)
	arrays[0] = slices.Clone(arrays[0])
	return arrays
}

func TestPlantsMatchEval(t *testing.T) {
	for _, name := range plantNames {
		for _, j := range loadExample(t, name).jobs() {
			want, roots := j.copies(), make([]expr.Node, len(j.spec.Stores))
			for i, s := range j.spec.Stores {
				roots[i] = s.Value
			}
			var reached []int
			for k := range min(j.n, 8) {
				if j.spec.Backward {
					k = min(j.n, 8) - 1 - k
				}
				for i, v := range j.graph.Eval(roots, func(a, i int) float64 { return want[a][i+k*j.spec.Steps[a]] }) {
					at := j.spec.Stores[i].Index + k*j.spec.Steps[0]
					want[0][at], reached = v, append(reached, at)
				}
			}
			for _, backend := range program.Backends() {
				got, runner := j.copies(), backend.Compile(j.graph, j.spec).NewRunner()
				if allocations := testenv.Allocations(nil, func() { runner.Run(min(j.n, 8), got...) }); allocations != 0 {
					t.Errorf("%v, %s %s: %v allocations", backend, name, j.name, allocations)
				}
				for _, at := range reached {
					if g, w := got[0][at], want[0][at]; !(math.Abs(g-w) <= 1e-11*(1+math.Abs(w))) {
						t.Fatalf("%v, %s %s: cell %d is %v, want %v", backend, name, j.name, at, g, w)
					}
				}
			}
		}
	}
}

// BenchmarkPlants times each job on each back end. Its least-ns is the best
// short batch, which holds still on a busy machine.
func BenchmarkPlants(b *testing.B) {
	for _, name := range plantNames {
		for _, j := range loadExample(b, name).jobs() {
			for _, backend := range program.Backends() {
				b.Run(fmt.Sprintf("%s/%s/%v", name, j.name, backend), func(b *testing.B) {
					runner, batch := backend.Compile(j.graph, j.spec).NewRunner(), 1+20000/(j.n*j.graph.Len())
					least := time.Duration(math.MaxInt64)
					b.ResetTimer()
					for done := 0; done < b.N; done += batch {
						start := time.Now()
						for range batch {
							runner.Run(j.n, j.arrays...)
						}
						least = min(least, time.Since(start))
					}
					b.ReportMetric(float64(least)/float64(batch), "least-ns")
				})
			}
		}
	}
}

func BenchmarkCompile(b *testing.B) {
	backends := program.Backends() // not program.Compile, which would reuse the first result
	chain := loadExample(b, "chain")
	for _, j := range []job{loadExample(b, "cstr").rollout(), chain.rollout(), chain.tangents(), chain.jacobians()} {
		b.Run(fmt.Sprintf("%s/nodes=%d", j.name, j.graph.Len()), func(b *testing.B) {
			for b.Loop() {
				backends[len(backends)-1].Compile(j.graph, j.spec)
			}
		})
	}
}
