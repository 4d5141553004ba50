package paper

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// BPDN is f(x) = |A x - b|^2 / 2, where b is A Truth plus noise.
type BPDN struct {
	A     [][]float64
	B     []float64
	Truth []float64
}

// NewBPDN draws an A with orthonormal rows, a truth with some entries of 1 or
// -1, and noise of standard deviation 0.01. The paper's sizes are 200, 512 and 10.
func NewBPDN(seed uint64, rows, size, nonzeros int) *BPDN {
	random := rand.New(rand.NewPCG(seed, 1))
	p := &BPDN{Truth: make([]float64, size)}
	for _, i := range random.Perm(size)[:nonzeros] {
		p.Truth[i] = math.Copysign(1, random.NormFloat64())
	}
	for range rows {
		row := make([]float64, size)
		for i := range row {
			row[i] = random.NormFloat64()
		}
		for _, above := range p.A {
			floats.AddScaled(row, -floats.Dot(row, above), above)
		}
		floats.Scale(1/floats.Norm(row, 2), row)
		p.A = append(p.A, row)
		p.B = append(p.B, floats.Dot(row, p.Truth)+0.01*random.NormFloat64())
	}
	return p
}

// LoadBPDN reads bpdn-A.csv, bpdn-b.csv and bpdn-x.csv, which have no headers, from dir.
func LoadBPDN(dir string) (*BPDN, error) {
	a, err := readTable(filepath.Join(dir, "bpdn-A.csv"), false, 0)
	if err != nil {
		return nil, err
	}
	b, err := readTable(filepath.Join(dir, "bpdn-b.csv"), false, 1)
	if err != nil {
		return nil, err
	}
	x, err := readTable(filepath.Join(dir, "bpdn-x.csv"), false, 1)
	if err != nil {
		return nil, err
	}
	if len(b) != len(a) || len(x) != len(a[0]) {
		return nil, fmt.Errorf("%s: A is %d by %d, but b has %d entries and x has %d", dir, len(a), len(a[0]), len(b), len(x))
	}
	return &BPDN{A: a, B: column(b, 0), Truth: column(x, 0)}, nil
}

// Func returns f(x).
func (p *BPDN) Func(x []float64) (f float64) {
	for k, row := range p.A {
		r := floats.Dot(row, x) - p.B[k]
		f += r * r / 2
	}
	return f
}

// Grad sets dst to A'(A x - b).
func (p *BPDN) Grad(dst, x []float64) {
	clear(dst)
	for k, row := range p.A {
		floats.AddScaled(dst, floats.Dot(row, x)-p.B[k], row)
	}
}

// Weight returns the paper's weight for l1 and l0: a tenth of the largest entry of A'b.
func (p *BPDN) Weight() float64 {
	g := make([]float64, len(p.Truth))
	p.Grad(g, make([]float64, len(g)))
	return 0.1 * floats.Norm(g, math.Inf(1))
}

// Best returns the least f over the x that are 0 wherever pattern is, by a QR factorization.
func (p *BPDN) Best(pattern []float64) (float64, error) {
	var support []int
	for i, v := range pattern {
		if v != 0 {
			support = append(support, i)
		}
	}
	x := make([]float64, len(pattern))
	if len(support) == 0 {
		return p.Func(x), nil
	}
	a := mat.NewDense(len(p.A), len(support), nil)
	for c, i := range support {
		a.SetCol(c, column(p.A, i))
	}
	var solution mat.VecDense
	if err := solution.SolveVec(a, mat.NewVecDense(len(p.B), p.B)); err != nil {
		return 0, err
	}
	for c, i := range support {
		x[i] = solution.AtVec(c)
	}
	return p.Func(x), nil
}
