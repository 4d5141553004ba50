package solvertest

import (
	"math"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"
	"gonum.org/v1/gonum/mat"
)

// Affine is a constant, followed by the coefficients of the first unknowns.
type Affine []float64

// Plus returns a + factor*b.
func (a Affine) Plus(factor float64, b Affine) Affine {
	sum := make(Affine, max(len(a), len(b)))
	copy(sum, a)
	floats.AddScaled(sum[:len(b)], factor, b)
	return sum
}

// Times returns factor*a.
func (a Affine) Times(factor float64) Affine { return Affine{0}.Plus(factor, a) }

// At returns the value of a.
func (a Affine) At(x []float64) float64 { return a[0] + a.slope(x) }

func (a Affine) slope(dx []float64) float64 { return floats.Dot(a[1:], dx[:len(a)-1]) }

// Program is a dense convex quadratic program: minimize Linear plus the sum of the
// squares of Squares, with each of Positive at least 0, and each of Zero at 0.
type Program struct {
	Unknowns                int
	Linear                  Affine
	Squares, Positive, Zero []Affine
}

// Unknown adds an unknown.
func (p *Program) Unknown() Affine {
	p.Unknowns++
	a := make(Affine, p.Unknowns+1)
	a[p.Unknowns] = 1
	return a
}

// Above adds an unknown that is at least each of some pieces.
func (p *Program) Above(pieces ...Affine) Affine {
	s := p.Unknown()
	for _, piece := range pieces {
		p.Positive = append(p.Positive, s.Plus(-1, piece))
	}
	return s
}

// Value returns the objective at x.
func (p *Program) Value(x []float64) float64 {
	sum := p.Linear.At(x)
	for _, a := range p.Squares {
		sum += a.At(x) * a.At(x)
	}
	return sum
}

// Solve is Mehrotra's interior-point method, with a dense LU of each Newton system. It
// reports whether it closed the duality gap to a share of 1e-7, or to 1e-9.
func (p *Program) Solve() (x []float64, solved bool) {
	n, m, size := p.Unknowns, len(p.Positive), p.Unknowns+len(p.Zero)
	x = make([]float64, size) // then the multipliers of Zero
	slack, multiplier, dSlack, dMultiplier := make([]float64, m), make([]float64, m), make([]float64, m), make([]float64, m)
	largest := 1 + floats.Norm(p.Linear[1:], math.Inf(1))
	for _, a := range p.Squares {
		largest += floats.Dot(a, a)
	}
	for i, a := range p.Positive {
		slack[i] = max(1, math.Abs(a[0]))
		multiplier[i] = 100 * largest / slack[i]
	}
	left := 1.0 // the share that is left of the start's residuals
	for range 150 {
		gap := floats.Dot(slack, multiplier)
		if gap <= 1e-7*math.Abs(p.Value(x))+1e-9 && left*largest < 1e-10 {
			return x[:n], true
		}
		solve := p.factor(slack, multiplier)
		var step []float64
		direct := func(aim float64) (length float64) {
			right := p.gradient(x)
			for i, a := range p.Positive {
				dMultiplier[i] = (aim - dSlack[i]*dMultiplier[i]) / slack[i]
				floats.AddScaled(right[:len(a)-1], multiplier[i]/slack[i]*(a.At(x)-slack[i])-dMultiplier[i], a[1:])
			}
			step, length = solve(right), 2
			for i, a := range p.Positive {
				dSlack[i] = a.At(x) - slack[i] + a.slope(step)
				dMultiplier[i] -= multiplier[i] + multiplier[i]/slack[i]*dSlack[i]
				length = min(length, slack[i]/max(0, -dSlack[i]), multiplier[i]/max(0, -dMultiplier[i]))
			}
			return length
		}
		clear(dSlack)
		length, reached := min(1, direct(0)), 0.0
		for i := range slack {
			reached += (slack[i] + length*dSlack[i]) * (multiplier[i] + length*dMultiplier[i])
			dSlack[i] *= length
		}
		shrink := reached / gap
		if length = min(1, 0.99*direct(max(0.01, shrink*shrink*shrink)*gap/float64(m))); !(length > 0) {
			break
		}
		floats.AddScaled(x, length, step)
		floats.AddScaled(slack, length, dSlack)
		floats.AddScaled(multiplier, length, dMultiplier)
		left *= 1 - length
	}
	return x[:n], false
}

// gradient returns that of the Lagrangian without the inequalities, and then the residuals of Zero.
func (p *Program) gradient(x []float64) []float64 {
	g := make([]float64, len(x))
	copy(g, p.Linear[1:])
	for _, a := range p.Squares {
		floats.AddScaled(g[:len(a)-1], 2*a.At(x), a[1:])
	}
	for i, a := range p.Zero {
		floats.AddScaled(g[:len(a)-1], x[p.Unknowns+i], a[1:])
		g[p.Unknowns+i] = a.At(x)
	}
	return g
}

// factor returns a function that gives the Newton step for a gradient.
func (p *Program) factor(slack, multiplier []float64) func(gradient []float64) []float64 {
	n, size := p.Unknowns, p.Unknowns+len(p.Zero)
	kkt := mat.NewDense(size, size, nil)
	addOuter := func(weight float64, a Affine) {
		for j, v := range a[1:] {
			if v != 0 {
				floats.AddScaled(kkt.RawRowView(j)[:len(a)-1], weight*v, a[1:])
			}
		}
	}
	for _, a := range p.Squares {
		addOuter(2, a)
	}
	for i, a := range p.Positive {
		addOuter(multiplier[i]/slack[i], a)
	}
	scale := make([]float64, size)
	for j := range n {
		scale[j] = 1 / math.Sqrt(kkt.At(j, j))
	}
	for i, a := range p.Zero {
		for j, v := range a[1:] {
			kkt.Set(n+i, j, v)
			kkt.Set(j, n+i, v)
			scale[n+i] = max(scale[n+i], math.Abs(v)*scale[j])
		}
		scale[n+i] = 1 / scale[n+i]
	}
	for j := range size {
		row := kkt.RawRowView(j)
		floats.Mul(row, scale)
		floats.Scale(scale[j], row)
		row[j] += 1e-15
	}
	pivots := make([]int, size)
	lapack64.Getrf(kkt.RawMatrix(), pivots)
	return func(step []float64) []float64 {
		floats.Mul(step, scale)
		lapack64.Getrs(blas.NoTrans, kkt.RawMatrix(), mat.NewDense(size, 1, step).RawMatrix(), pivots)
		floats.Mul(step, scale)
		floats.Scale(-1, step)
		return step
	}
}
