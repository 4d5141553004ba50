package shoot

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// The step's curvature takes a sweep for each entry of z in which it is not linear.
// Past these numbers of entries, or of nodes, that costs more than it saves.
const (
	mostCompiledColumns = 24
	mostCalledColumns   = 16
	mostCurvedNodes     = 20_000
)

// A difference of gradients is taken over travelShare of a variable's travel, and
// at least valueShare of its value, which rounding could not resolve.
const (
	travelShare = 1e-5
	valueShare  = 1e-8
)

// curvature computes the second derivatives of the equations, weighted by their multipliers.
type curvature struct {
	s       *Shooter
	signals *program.Runner // fills the first rows of the Hessian; nil if there are none, or if they are differenced
	shared  int             // the number of those rows

	columns []int           // the entries of z in which the step is not linear; nil if its curvature is not offered
	places  []int           // the Hessian's row for each pair of them, in the order of a lower triangle
	product *program.Runner // the step's Hessian times seed; nil if it is differenced

	seed, result []float64
	base, moved  []float64
	weights      []float64
}

func (c *curvature) build(s *Shooter, e *equations, compile bool) {
	p, h := s.Problem, &s.Linear.Hessian
	c.s = s
	if slices.Contains(s.Nonlinear[p.Size:], true) {
		c.buildSignals(e)
	}
	c.shared = len(h.Pairs)
	if !s.LinearStep {
		c.buildStep(e, compile)
	}
	for a, i := range c.columns {
		for _, j := range c.columns[:a+1] {
			at := slices.Index(h.Pairs, ocp.Pair{I: i, J: j})
			if at < 0 {
				at, h.Pairs = len(h.Pairs), append(h.Pairs, ocp.Pair{I: i, J: j})
			}
			c.places = append(c.places, at)
		}
	}
	h.Values = p.NewRows(len(h.Pairs))
	c.seed, c.result = make([]float64, p.Size), p.NewRows(len(c.columns))
	c.base, c.moved, c.weights = make([]float64, p.Size), make([]float64, p.Size), make([]float64, p.States)
}

func (c *curvature) buildSignals(e *equations) {
	p, h := c.s.Problem, &c.s.Linear.Hessian
	if e.signals == nil {
		for i := range p.Size {
			for j := range i + 1 {
				h.Pairs = append(h.Pairs, ocp.Pair{I: i, J: j})
			}
		}
		return
	}
	b := e.builder(&p.Shape)
	var values []expr.Node
	for i, row := range b.Jacobian(b.Adjoint(b.take(e.liftedSignals), b.rows(ownArray+1, p.Signals), b.z), b.z) {
		for j, n := range row[:i+1] {
			if n != expr.Zero {
				h.Pairs, values = append(h.Pairs, ocp.Pair{I: i, J: j}), append(values, n)
			}
		}
	}
	if values != nil {
		c.signals = b.sweep(values, 1)
	}
}

func (c *curvature) buildStep(e *equations, compile bool) {
	p := c.s.Problem
	if !compile {
		for j := 0; j < len(c.s.z) && len(c.s.z) <= mostCalledColumns; j++ {
			c.columns = append(c.columns, j)
		}
		return
	}
	b := e.builder(&p.Shape)
	next := b.take(e.liftedStep)
	if b.Len() > mostCurvedNodes {
		return
	}
	// By symmetry, the columns that are not linear are those whose slopes vary with z.
	gradient := b.Adjoint(next, b.rows(ownArray+1, p.States), b.z)
	varies := b.Depends(func(array, _ int) bool { return array == pointArray })
	var slopes, variables []expr.Node
	for j, n := range gradient {
		if varies[n] {
			c.columns, slopes, variables = append(c.columns, j), append(slopes, n), append(variables, b.z[j])
		}
	}
	if len(c.columns) > mostCompiledColumns {
		c.columns = nil
	} else if c.columns != nil {
		c.product = b.sweep(b.Tangent(slopes, variables, b.Vars(ownArray+2, len(variables))), 1, 0)
	}
}

// OffersStepCurvature reports whether Curve can include the step.
func (s *Shooter) OffersStepCurvature() bool { return s.curvature.columns != nil }

// Differences reports whether Curve differences a Plant's functions.
func (s *Shooter) Differences() bool {
	c := &s.curvature
	return c.shared > 0 && c.signals == nil || c.columns != nil && c.product == nil
}

// Flatten sets the Hessian to 0.
func (s *Shooter) Flatten() {
	h := &s.Linear.Hessian
	clear(h.Values[:h.Used*s.Problem.Stride])
	h.Used = 0
}

// Curve sets the Hessian to that, at y, of a weighted sum of the equations.
// weights has a row for each output. Those of the signals weight the signals. If
// step is set, those of the states weight the step from each stage. travel, how far
// each entry of z moves, sizes the differences of a Plant's functions.
func (s *Shooter) Curve(y, weights, travel []float64, step bool) {
	c, p, h := &s.curvature, s.Problem, &s.Linear.Hessian
	s.Flatten()
	h.Used = c.shared
	if c.signals != nil {
		c.signals.Run(p.N+1, y, p.Data, p.Constants, h.Values, weights[p.Size*p.Stride:])
	} else if c.shared > 0 {
		c.differenceSignals(y, weights, travel)
	}
	if step && c.columns != nil {
		h.Used = len(h.Pairs)
		if c.product != nil {
			c.multiplyStep(y, weights)
		} else {
			c.differenceStep(y, weights, travel)
		}
	}
	// Curvature only shapes the step, so where there is no such thing it is left out.
	for at := range h.Used {
		row := p.Row(h.Values, at, p.N+1)
		if float.Finite(linalg.Dot(row, row)) {
			continue
		}
		for k, v := range row {
			if !float.Finite(v * v) {
				row[k] = 0
			}
		}
	}
}

func (c *curvature) multiplyStep(y, weights []float64) {
	p, h := c.s.Problem, &c.s.Linear.Hessian
	for a := range c.columns {
		clear(c.seed)
		c.seed[a] = 1
		c.product.Run(p.N, y, p.Data, p.Constants, c.result, weights, c.seed)
		for b, at := range c.places[a*(a+1)/2:][:a+1] {
			linalg.Axpy(p.Row(h.Values, at, p.N), 1, p.Row(c.result, b, p.N))
		}
	}
}

// differences passes add the second derivatives in z[a] and z[b], for b <= a, of
// the function whose gradient at z the function gradient writes.
func (c *curvature) differences(z, travel []float64, gradient func(dst []float64), add func(triangle int, v float64)) {
	base, moved := c.base[:len(z)], c.moved[:len(z)]
	gradient(base)
	for a, origin := range z {
		h := ocp.Larger(travelShare*travel[a], valueShare*math.Abs(origin))
		if h == 0 {
			h = travelShare
		}
		z[a] = origin + h
		gradient(moved)
		z[a] = origin
		for b := range a + 1 {
			add(a*(a+1)/2+b, (moved[b]-base[b])/h)
		}
	}
}

func (c *curvature) differenceStep(y, weights, travel []float64) {
	s, p := c.s, c.s.Problem
	for k := range p.N {
		z, costate := s.point(y, k), p.Column(c.weights, weights, k)
		c.differences(z, travel,
			func(dst []float64) { s.plant.Adjoint(k, dst, z, costate) },
			func(triangle int, v float64) { s.Linear.Hessian.Values[c.places[triangle]*p.Stride+k] += v })
	}
}

func (c *curvature) differenceSignals(y, weights, travel []float64) {
	s, p := c.s, c.s.Problem
	weights, jacobian := weights[p.Size*p.Stride:], s.signals.scratch
	for k := 0; k <= p.N; k++ {
		weighted := false
		for l := range p.Signals {
			weighted = weighted || weights[l*p.Stride+k] != 0
		}
		if !weighted {
			continue
		}
		z := s.point(y, k)
		c.differences(z, travel, func(dst []float64) {
			s.plant.LinearizeSignals(k, jacobian, z)
			clear(dst)
			for l := range p.Signals {
				linalg.Axpy(dst, weights[l*p.Stride+k], jacobian[l*p.Size:])
			}
		}, func(triangle int, v float64) { s.Linear.Hessian.Values[triangle*p.Stride+k] = v })
	}
}
