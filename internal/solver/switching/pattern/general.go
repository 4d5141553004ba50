package pattern

import "math"

// splitting is the state of the alternating direction method of multipliers. The
// convex problem takes everything but the penalties, each penalty's prox takes
// its own copy of its inputs, and a quadratic of weight rho ties the two.
type splitting struct {
	rho, stiffer []float64 // of each variable: in its own units, and scaled
	multiplier   []float64
	tilt, delta  []float64 // what has been added to the scaled gradient, and the next change
	x, z, trial  []float64
}

func newSplitting(n int) splitting {
	floats := func() []float64 { return make([]float64, n) }
	return splitting{floats(), floats(), floats(), floats(), floats(), floats(), floats(), floats()}
}

// refine minimizes over the inputs under penalties, on the best pattern, which
// becomes the only candidate. A small rho converges fastest where a penalty is
// convex, and hops between supports where it is not. So whenever progress
// stops, rho grows and the method starts again from the best point so far.
func (s *Search) refine() {
	const rounds = 4
	s.best = s.best[:1]
	s.limit = math.MaxInt
	best := &s.best[0]
	best.objective = s.admitted(best.point)
	if !(best.objective <= s.baseline) {
		// The search chose the pattern blind to the penalties.
		copy(best.point, s.p.Point)
		copy(best.modes, s.start)
		best.objective = s.baseline
	}
	s.clearModes()
	for i, m := range best.modes[:s.n] {
		s.assign(i, m)
	}
	if !s.chooseWeights() {
		return
	}
	for range rounds {
		if !s.restart() || s.alternate() {
			return
		}
		for i := range s.n {
			s.split.rho[i] *= 4
		}
	}
}

// admitted makes u obey the rules, and returns its objective.
func (s *Search) admitted(u []float64) float64 {
	s.history.Set(s.p.Before)
	s.rules.Admit(u[:s.n], s.history)
	return s.evaluate(u)
}

// chooseWeights sets rho for each penalty at each stage, midway in logarithm
// between the curvature that its inputs meet alone and with all others free.
func (s *Search) chooseWeights() bool {
	q, w := &s.qp, &s.split
	s.build(nil)
	copy(w.stiffer, q.diagonal[:s.n])
	for i := range s.n {
		if !q.restrict(i, math.Inf(-1), math.Inf(1), 0, math.Inf(1)) {
			return false
		}
	}
	clear(w.rho)
	for k := 0; k < s.n; k += s.nu {
		for _, p := range s.rules.penalties {
			sum := 0.0
			for _, j := range p.Inputs {
				alone := w.stiffer[k+j]
				sum += math.Log(math.Sqrt(alone*max(q.stiffness(k+j), 1e-4*alone)) / s.scale[k+j] / s.scale[k+j])
			}
			for _, j := range p.Inputs {
				w.rho[k+j] = math.Exp(sum / float64(len(p.Inputs)))
			}
		}
	}
	return true
}

// restart builds the convex problem for the present rho, with the multipliers
// that make the best point a fixed point if it is a solution.
func (s *Search) restart() bool {
	q, w, inf := &s.qp, &s.split, math.Inf(1)
	for i, rho := range w.rho[:s.n] {
		w.stiffer[i] = rho * s.scale[i] * s.scale[i]
	}
	s.build(w.stiffer)
	copy(w.z, s.best[0].point)
	clear(w.tilt)
	clear(w.multiplier)
	s.retilt()
	for i, m := range s.current {
		lo, hi := s.domain(i, m)
		if s.rule[i].general {
			lo, hi = w.z[i]/s.scale[i], w.z[i]/s.scale[i]
		}
		if !q.restrict(i, lo, hi, s.kinks[i], inf) {
			return false
		}
	}
	if q.settle(inf) {
		for i := range s.n {
			if _, f := q.at(i); s.rule[i].general && math.Abs(f) < 1e3*w.stiffer[i]*s.rules.Ranges[i%s.nu].Span/s.scale[i] {
				w.multiplier[i] = f / s.scale[i]
				if w.z[i] != 0 {
					w.multiplier[i] -= math.Copysign(s.rule[i].L1, w.z[i])
				}
			}
		}
	}
	for i, m := range s.current {
		if s.rule[i].general && !s.impose(i, m, inf) {
			return false
		}
	}
	return true
}

// retilt centers the tying quadratic on z, shifted by the multipliers.
func (s *Search) retilt() {
	w := &s.split
	for i := range s.n {
		tilt := s.scale[i] * (w.rho[i]*(s.p.Point[i]-w.z[i]) + w.multiplier[i])
		w.delta[i], w.tilt[i] = tilt-w.tilt[i], tilt
	}
	s.qp.tilt(w.delta[:s.n])
	s.qp.value = 0
}

// alternate iterates for as long as the residual or the objective falls. It reports whether there
// is nothing more to do.
func (s *Search) alternate() bool {
	const patience, most = 16, 300
	w, best := &s.split, &s.best[0]
	goal, waited := math.Inf(1), 0
	for iteration := 1; iteration <= most && waited < patience; iteration++ {
		if s.retilt(); s.spent() || !s.qp.settle(math.Inf(1)) {
			return true
		}
		s.extract(w.x)
		residual := s.proximate()
		if waited++; residual < goal {
			goal, waited = 0.5*residual, 0
		}
		converged := residual <= 1e-3*s.p.Tolerance || residual <= 1e-6*(s.baseline-best.objective) && len(s.p.Rows) == 0
		if !converged && iteration%4 != 1 {
			continue
		}
		copy(w.trial, w.z)
		objective := s.admitted(w.trial)
		if objective < best.objective-s.p.Tolerance {
			waited = 0
		}
		if objective < best.objective {
			best.objective = objective
			copy(best.point, w.trial)
		}
		if converged {
			return objective <= best.objective+s.p.Tolerance
		}
	}
	return false
}

// proximate updates z and the multipliers from x. It returns the residual, in
// units of the objective.
func (s *Search) proximate() float64 {
	const relaxation = 1.5
	r, w := s.rules, &s.split
	residual := 0.0
	for i, x := range w.x[:s.n] {
		if !s.rule[i].general {
			w.z[i] = x
			continue
		}
		residual += w.rho[i] * (x - w.z[i]) * (x - w.z[i])
		w.x[i] = w.z[i] + relaxation*(x-w.z[i]) + w.multiplier[i]/w.rho[i]
		w.z[i] = w.x[i]
	}
	for k := 0; k < s.n; k += s.nu {
		for _, p := range r.penalties {
			n := len(p.Inputs)
			for at, j := range p.Inputs {
				r.lower[at], r.upper[at] = s.qp.lo[k+j]*s.scale[k+j], s.qp.hi[k+j]*s.scale[k+j]
			}
			if !p.Operator.Prox(r.moved[:n], r.gather(p, w.z[k:]), 1/w.rho[k+p.Inputs[0]], r.lower[:n], r.upper[:n]) {
				copy(r.moved, r.gather(p, s.best[0].point[k:]))
			}
			for at, j := range p.Inputs {
				w.z[k+j] = r.moved[at]
			}
		}
	}
	for i, rho := range w.rho[:s.n] {
		if next := rho * (w.x[i] - w.z[i]); rho > 0 {
			residual += (next - w.multiplier[i]) * (next - w.multiplier[i]) / rho
			w.multiplier[i] = next
		}
	}
	s.qp.work += 30 * s.n
	return residual
}
