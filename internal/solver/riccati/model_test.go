package riccati_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/mat"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

// sample is a random model. Its Jacobians have entries that vary, fixed numbers and zeros.
type sample struct {
	*riccati.Model
	random *rand.Rand
	step   *ocp.Jacobian
}

// From this seed on, a sample is large, and its step's Jacobian a band.
const firstBanded = 24

func eachSample(t *testing.T, test func(t *testing.T, s sample)) {
	for seed := firstBanded; seed < firstBanded+6; seed++ {
		t.Run(fmt.Sprint("banded-", seed), func(t *testing.T) { test(t, newSample(seed, true)) })
	}
	for seed := range firstBanded {
		for _, recursion := range []string{"compiled", "dense"} {
			t.Run(fmt.Sprint(recursion, "-", seed), func(t *testing.T) { test(t, newSample(seed, recursion == "dense")) })
		}
	}
}

func newSample(seed int, dense bool) sample {
	r := rand.New(rand.NewPCG(uint64(seed), 1))
	shape := ocp.NewShape(1+r.IntN(6), 1+r.IntN(3), r.IntN(3), r.IntN(2), []int{1, 2, 7, 13}[seed%4])
	if seed >= firstBanded {
		shape = ocp.NewShape(24+r.IntN(20), 1+r.IntN(3), 0, 0, 3)
	}
	shape.N -= r.IntN(2) * shape.N / 3
	l := &ocp.Linearization{Shape: &shape, Outer: randomJacobian(r, &shape, shape.Signals)}
	s := sample{random: r, step: randomJacobian(r, &shape, shape.States)}
	for i := 0; i < shape.States && seed >= firstBanded; i++ {
		s.step.Of[i] = slices.DeleteFunc(s.step.Of[i], func(e ocp.Entry) bool {
			return e.Column < i-seed%5 || e.Column > i+2 && (e.Column < shape.States || i != seed%24)
		})
	}
	if l.Sparse = s.step; dense {
		l.Sparse, l.Dense = nil, make([]float64, shape.Horizon*shape.States*shape.Width)
		for k := range shape.N {
			for i := range shape.States {
				s.step.AddRow(l.Matrix(k)[i*shape.Width:], i, k, 1)
			}
		}
	}
	if seed%3 > 0 {
		last := shape.Size - 1
		l.Hessian = ocp.Hessian{Pairs: []ocp.Pair{{I: 0, J: 0}, {I: last, J: 0}, {I: last, J: last}}, Values: shape.NewRows(3), Used: 3}
		for at := range l.Hessian.Values {
			l.Hessian.Values[at] = 0.4 * (r.Float64() - 0.5)
		}
	}
	s.Model = riccati.New(l)
	if seed%5 < 2 {
		s.Final = make([]float64, shape.States*shape.States)
		for at := range s.Final {
			s.Final[at] = math.Pow(0.5, math.Abs(float64(at/shape.States-at%shape.States)))
		}
	}
	s.redraw(shape.N)
	return s
}

func randomJacobian(r *rand.Rand, shape *ocp.Shape, rows int) *ocp.Jacobian {
	m := ocp.FullJacobian(shape, rows, shape.Size)
	for at := range m.Values {
		m.Values[at] = 0.6 * r.NormFloat64()
	}
	for i, full := range m.Of {
		m.Of[i] = nil
		for _, e := range full {
			if r.IntN(3) == 0 {
				e.At, e.Number = -1, r.NormFloat64()
			}
			if r.IntN(4) > 0 {
				m.Of[i] = append(m.Of[i], e)
			}
		}
	}
	return m
}

// redraw changes the costs and the fixed inputs, up to a stage.
func (s sample) redraw(last int) {
	for k := range last + 1 {
		for j := range s.Outputs {
			s.Curvature[j*s.Stride+k], s.Gradient[j*s.Stride+k] = 0.5+s.random.Float64(), s.random.NormFloat64()
		}
		for i := range s.Inputs {
			at := i*s.Stride + k
			if s.Free[at], s.Fixed[at] = float64(min(1, s.random.IntN(4))), s.random.NormFloat64(); k == s.Stages(i) {
				s.Free[at], s.Fixed[at] = 0, 0
			}
		}
	}
}

// kkt solves the model as one linear system. It returns z by stage, and the slope in each fixed input.
func (s sample) kkt(t *testing.T) (z *mat.Dense, slopes map[int]float64) {
	n := (s.N + 1) * s.Size
	system, right, rows := mat.NewDense(2*n, 2*n, nil), mat.NewVecDense(2*n, nil), n
	add := func(i, j int, v float64) { system.Set(i, j, system.At(i, j)+v) }
	require := func(first int, coefficients []float64, value float64) {
		for j, v := range coefficients {
			add(rows, first+j, v)
			add(first+j, rows, v)
		}
		right.SetVec(rows, value)
		rows++
	}
	fixed := map[int]int{}
	for k := range s.N + 1 {
		at := k * s.Size
		for j := range s.Outputs {
			row := s.output(j, k)
			for a, v := range row {
				right.SetVec(at+a, right.AtVec(at+a)-s.Gradient[j*s.Stride+k]*v)
				for b, w := range row {
					add(at+a, at+b, s.Curvature[j*s.Stride+k]*v*w)
				}
			}
		}
		for l, pair := range s.Hessian.Pairs {
			if add(at+pair.I, at+pair.J, s.Hessian.Values[l*s.Stride+k]); pair.I != pair.J {
				add(at+pair.J, at+pair.I, s.Hessian.Values[l*s.Stride+k])
			}
		}
		for j := range s.States {
			if k == 0 {
				require(j, []float64{1}, 0)
				continue
			}
			row := make([]float64, s.Size+j+1)
			s.step.AddRow(row, j, k-1, 1)
			row[s.Size+j] = -1
			require(at-s.Size, row, 0)
		}
		for i := range s.Inputs {
			if cell := i*s.Stride + k; s.Free[cell] == 0 {
				fixed[cell] = rows
				require(at+s.States+i, []float64{1}, s.Fixed[cell])
			}
		}
	}
	for at, v := range s.Final {
		add(s.N*s.Size+at/s.States, s.N*s.Size+at%s.States, 2*v)
	}
	var x mat.VecDense
	if err := x.SolveVec(system.Slice(0, rows, 0, rows), right.SliceVec(0, rows)); err != nil {
		t.Fatal(err)
	}
	slopes = map[int]float64{}
	for cell, row := range fixed {
		slopes[cell] = -x.AtVec(row)
	}
	return mat.NewDense(s.N+1, s.Size, x.RawVector().Data[:n]), slopes
}

// output returns the derivative of output j in z, at stage k.
func (s sample) output(j, k int) []float64 {
	row := make([]float64, s.Size)
	if j < s.Size {
		row[j] = 1
	} else {
		s.Outer.AddRow(row, j-s.Size, k, 1)
	}
	return row
}

func (s sample) check(t *testing.T) {
	t.Helper()
	if !s.Solve() {
		t.Fatal("the solution is not finite")
	}
	if input, stage, found := s.Indefinite(); found {
		t.Errorf("a convex model is called indefinite in input %d at stage %d", input, stage)
	}
	z, slopes := s.kkt(t)
	near := func(got, want float64) bool { return math.Abs(got-want) <= 1e-8*(1+math.Abs(want)) }
	for k := range s.N + 1 {
		for j := range s.Outputs {
			if got, want := s.Step[j*s.Stride+k], mat.Dot(z.RowView(k), mat.NewVecDense(s.Size, s.output(j, k))); !near(got, want) {
				t.Fatalf("output %d at stage %d steps by %v, want %v", j, k, got, want)
			}
		}
		for i := range s.Inputs {
			if at := i*s.Stride + k; k < s.Stages(i) && !near(s.Policy.Multiplier[at], slopes[at]) {
				t.Fatalf("input %d at stage %d has the multiplier %v, want %v", i, k, s.Policy.Multiplier[at], slopes[at])
			}
		}
	}
}

func TestRecursionSolvesTheKKTSystem(t *testing.T) {
	eachSample(t, func(t *testing.T, s sample) {
		s.Factor(s.N)
		s.check(t)
		if n := testenv.Allocations(nil, func() { s.Factor(s.N); s.Solve() }); n != 0 {
			t.Errorf("%d allocations", n)
		}
	})
}

func TestFactorizationIsTakenUpAtTheChangedStage(t *testing.T) {
	eachSample(t, func(t *testing.T, s sample) {
		s.Factor(s.N)
		for range 3 {
			changed := s.random.IntN(s.N + 1)
			s.redraw(changed)
			s.Factor(changed)
			s.check(t)
		}
	})
}

func TestNegativeCurvatureIsFound(t *testing.T) {
	eachSample(t, func(t *testing.T, s sample) {
		if s.Hessian.Used == 0 {
			return
		}
		last, k := s.Inputs-1, s.N/2
		s.Hessian.Values[2*s.Stride+k], s.Free[last*s.Stride+k] = -1e9, 1
		s.Factor(s.N)
		s.Solve()
		if input, stage, found := s.Indefinite(); !found || input != last || stage != k {
			t.Errorf("got input %d at stage %d, %t; want input %d at stage %d", input, stage, found, last, k)
		}
	})
}

func TestBrokenModelIsReported(t *testing.T) {
	eachSample(t, func(t *testing.T, s sample) {
		k := s.N / 2
		s.Gradient[s.States*s.Stride+k], s.Free[k] = math.NaN(), 1
		if s.Factor(s.N); s.Solve() {
			t.Error("a NaN passes for finite")
		}
	})
}

func TestNormalsGiveWhatAForceOnOneOutputDoesToAnother(t *testing.T) {
	for seed := 0; seed < firstBanded+6; seed += 3 { // with no Hessian, so that the model is convex
		s := newSample(seed, true)
		if s.Lifted() > 0 {
			continue
		}
		var cells []int
		for k := s.N; k >= 0 && len(cells) < riccati.MostNormals; k -= s.random.IntN(2) {
			cells = append(cells, s.random.IntN(s.Outputs)*s.Stride+k)
		}
		s.Factor(s.N)
		s.Solve()
		free, normals := slices.Clone(s.Step), mat.NewDense((s.N+1)*s.Inputs, len(cells), nil)
		s.Normals(normals.RawMatrix().Data, len(cells), cells)
		for a, pushed := range cells {
			s.Gradient[pushed]++
			s.Solve()
			s.Gradient[pushed]--
			for b, cell := range cells {
				if got, want := mat.Dot(normals.ColView(a), normals.ColView(b)), free[cell]-s.Step[cell]; !(math.Abs(got-want) < 1e-9) {
					t.Fatalf("seed %d: cells %d and %d have the product %g, want %g", seed, pushed, cell, got, want)
				}
			}
		}
	}
}
