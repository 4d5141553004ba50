package condensed

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// kind is a family of random problems.
type kind struct {
	name   string
	inputs []rules.Input
	groups []rules.Group
	stages int
	rate   float64 // limits every change, if above 0
	rows   bool
}

// instance is a problem with the rules that it came from.
type instance struct {
	kind
	rules *rules.Rules
	Past  []float64 // two stages, after inputs that had long been zero
	Problem
}

// draw condenses a random linear plant of three states.
func (k kind) draw(rng *rand.Rand) *instance {
	const nx = 3
	nu := len(k.inputs)
	n := k.stages * nu
	in := &instance{kind: k, rules: rules.New(k.inputs, k.groups, nil)}
	for j := range nu {
		in.rules.Ranges[j].Lower, in.rules.Ranges[j].Upper, in.rules.Ranges[j].Span = -1, 1, 2
		if k.rate > 0 {
			in.rules.Ranges[j].Down, in.rules.Ranges[j].Up = -k.rate, k.rate
		}
	}
	random := func(r, c int, size float64) *mat.Dense {
		m := mat.NewDense(r, c, nil)
		m.Apply(func(int, int, float64) float64 { return size * rng.NormFloat64() }, m)
		return m
	}
	a, b, x := random(nx, nx, 0.15), random(nx, nu, 0.4), random(nx, 1, 1)
	for i := range nx {
		a.Set(i, i, a.At(i, i)+0.8)
	}
	in.Before = in.rules.NewHistory()
	plan := random(1, n+2*nu, 0.6).RawRowView(0)
	in.rules.Admit(plan[:2*nu], in.Before)
	scratch := in.rules.NewHistory()
	scratch.Set(in.Before)
	in.rules.Admit(plan[2*nu:], scratch)
	in.Past, in.Point = plan[:2*nu], plan[2*nu:]

	h, g, response := mat.NewDense(n, n, nil), mat.NewDense(n, 1, nil), mat.NewDense(nx, n, nil)
	for stage := range k.stages {
		response.Mul(a, mat.DenseCopyOf(response))
		response.Slice(0, nx, stage*nu, (stage+1)*nu).(*mat.Dense).Copy(b)
		var forced, hk, gk mat.Dense
		forced.Mul(b, mat.NewDense(nu, 1, in.Point[stage*nu:(stage+1)*nu]))
		x.Mul(a, mat.DenseCopyOf(x))
		x.Add(x, &forced)
		hk.Mul(response.T(), response)
		gk.Mul(response.T(), x)
		h.Add(h, &hk)
		g.Add(g, &gk)
		if k.rows {
			in.Rows = append(in.Rows, Row{slices.Clone(response.RawRowView(0)[:(stage+1)*nu]), x.At(0, 0), math.Inf(-1), -0.2, 5})
		}
	}
	in.Hessian, in.Stride, in.Gradient = h.RawMatrix().Data, n, g.RawMatrix().Data
	for i, u := range in.Point {
		in.Hessian[i*n+i] += 0.1
		in.Gradient[i] += 0.1 * u
	}
	in.Tolerance, in.Budget, in.Restart = 1e-9, 1<<30, true
	return in
}

func (in *instance) search() *Search { return New(in.rules, in.stages, len(in.Rows)) }

// objective prices u from the definition, with +Inf for a broken rule.
func (in *instance) objective(u []float64, rateSlack float64) float64 {
	nu, n, sum := len(in.inputs), len(u), 0.0
	for i := range u {
		d := u[i] - in.Point[i]
		sum += in.Gradient[i] * d
		for j := range u {
			sum += 0.5 * d * in.Hessian[i*n+j] * (u[j] - in.Point[j])
		}
	}
	for _, r := range in.Rows {
		y := r.Value
		for i, a := range r.Gradient {
			y += a * (u[i] - in.Point[i])
		}
		sum += r.Price * max(0, y-r.Upper, r.Lower-y)
	}
	whole := slices.Concat(in.Past, u)
	for j, rule := range in.inputs {
		previous, age, stay, limits := 0.0, 1000, 1000, in.rules.Ranges[j]
		var starts []int
		for i := j; i < len(whole); i += nu {
			v := whole[i]
			if v < limits.Lower || v > limits.Upper || v-previous > limits.Up+rateSlack || v-previous < limits.Down-rateSlack ||
				rule.Levels != nil && !slices.Contains(rule.Levels, v) || v != 0 && math.Abs(v) < rule.DeadZone {
				if i >= len(in.Past) {
					return math.Inf(1)
				}
			}
			price, flipped := 0.0, (v == 0) != (previous == 0)
			if flipped {
				if previous == 0 && age < rule.MinOff || previous != 0 && age < rule.MinOn {
					return math.Inf(1)
				}
				age = 0
			}
			if flipped || rule.Levels != nil && v != previous {
				if stay < rule.MinStay {
					return math.Inf(1)
				}
				price, stay = rule.SwitchPrice, 0
			}
			if flipped && v != 0 {
				price, starts = price+rule.StartPrice, append(starts, i/nu)
				if at := len(starts) - 1 - rule.MaxStarts; rule.Within > 0 && at >= 0 && i/nu-starts[at] < rule.Within {
					return math.Inf(1)
				}
			}
			if v != 0 {
				price += rule.L0 + rule.L1*math.Abs(v)
			}
			if i >= len(in.Past) {
				sum += price
			}
			previous, age, stay = v, age+1, stay+1
		}
	}
	for k := 0; k < n; k += nu {
		for _, g := range in.groups {
			count := 0
			for _, j := range g.Inputs {
				if u[k+j] != 0 {
					count++
				}
			}
			if count > g.Max || g.Modes && count == 0 {
				return math.Inf(1)
			}
		}
	}
	return sum
}

// enumerate returns the least objective over every pattern.
func (in *instance) enumerate() float64 {
	nu, n := len(in.inputs), len(in.Point)
	lo, hi := make([]float64, n), make([]float64, n)
	solve := in.dualAscent(lo, hi)
	best := math.Inf(1)
	var visit func(i int)
	visit = func(i int) {
		if i == n {
			best = min(best, in.objective(solve(), 1e-7))
			return
		}
		rule := in.inputs[i%nu]
		pieces := [][2]float64{{-1, 1}}
		switch {
		case rule.Levels != nil:
			pieces = nil
			for _, v := range rule.Levels {
				pieces = append(pieces, [2]float64{v, v})
			}
		case rule.DeadZone > 0:
			pieces = [][2]float64{{-1, -rule.DeadZone}, {0, 0}, {rule.DeadZone, 1}}
		case rule.L0 > 0 || rule.SwitchPrice > 0 || rule.StartPrice > 0 || rule.MinOn > 0 || in.groups != nil:
			pieces = append(pieces, [2]float64{0, 0})
		}
		for _, piece := range pieces {
			lo[i], hi[i] = piece[0], piece[1]
			visit(i + 1)
		}
	}
	visit(0)
	return best
}

// dualAscent returns a solver of the convex problem within lo and hi, by exact
// maximization of the dual in one multiplier after another.
func (in *instance) dualAscent(lo, hi []float64) func() []float64 {
	nu, n := len(in.inputs), len(lo)
	type term struct {
		a, response       []float64
		offset, curvature float64
		prox              func(v, step float64) float64
	}
	var inverse mat.Dense
	if err := inverse.Inverse(mat.NewDense(n, n, in.Hessian)); err != nil {
		panic(err)
	}
	dot := func(a, b []float64) (sum float64) {
		for i := range a {
			sum += a[i] * b[i]
		}
		return sum
	}
	times := func(a []float64) []float64 {
		var v mat.VecDense
		v.MulVec(&inverse, mat.NewVecDense(n, a))
		return v.RawVector().Data
	}
	var terms []term
	add := func(a []float64, offset float64, prox func(v, step float64) float64) {
		terms = append(terms, term{a, times(a), offset, dot(a, times(a)), prox})
	}
	rated := func(v, _ float64) float64 { return min(max(v, -in.rate), in.rate) }
	for i := range n {
		unit := make([]float64, n)
		unit[i] = 1
		add(unit, 0, func(v, step float64) float64 {
			return min(max(math.Copysign(max(math.Abs(v)-step*in.inputs[i%nu].L1, 0), v), lo[i]), hi[i])
		})
		if in.rate == 0 {
			continue
		}
		if i < nu {
			add(unit, -in.Before.Previous[i], rated)
		} else {
			change := slices.Clone(unit)
			change[i-nu] = -1
			add(change, 0, rated)
		}
	}
	for _, r := range in.Rows {
		a := append(slices.Clone(r.Gradient), make([]float64, n-len(r.Gradient))...)
		add(a, r.Value-dot(a, in.Point), func(v, step float64) float64 {
			return v - min(max(v-r.Upper, 0), step*r.Price)
		})
	}
	newton := times(in.Gradient)
	return func() []float64 {
		if slices.Equal(lo, hi) {
			return lo
		}
		u, forces := slices.Clone(in.Point), make([]float64, len(terms))
		for i := range u {
			u[i] -= newton[i]
		}
		for sweep, moved := 0, 1.0; sweep < 2000+100000*len(in.Rows) && moved > 1e-10; sweep++ {
			moved = 0
			for k, t := range terms {
				y := dot(t.a, u) + t.offset
				change := (y - t.prox(y+t.curvature*forces[k], t.curvature)) / t.curvature
				forces[k] += change
				for i, r := range t.response {
					u[i] -= change * r
				}
				moved += math.Abs(change)
			}
		}
		for i := range u {
			if u[i] = min(max(u[i], lo[i]), hi[i]); u[i] == 0 && lo[i] < hi[i] {
				u[i] = 1e-12
			}
		}
		return u
	}
}
