package ode

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// The method is the singly diagonally implicit one of Hairer and Wanner with
// five stages and order 4. Stage i solves
//
//	y_i = x + sum over j < i of a_ij z_j + diagonal*z_i,  z_i = h f(t + c_i h, y_i),
//
// and the last stage is the result.
const (
	stages   = 5
	diagonal = 0.25
)

var (
	sdirkNodes  = [stages]float64{1.0 / 4, 3.0 / 4, 11.0 / 20, 1.0 / 2, 1}
	sdirkMatrix = [stages][]float64{
		{},
		{1.0 / 2},
		{17.0 / 50, -1.0 / 25},
		{371.0 / 1360, -137.0 / 2720, 15.0 / 544},
		{25.0 / 24, -49.0 / 48, 125.0 / 16, -85.0 / 12},
	}
	// The weights of the result, less those of a method of order 3.
	sdirkError = [stages]float64{-3.0 / 16, -27.0 / 32, 25.0 / 32, 0, 1.0 / 4}
)

// A substep is split at most maxHalvings deep, in at most maxAttempts tries.
const (
	maxHalvings = 30
	maxAttempts = 600
)

// The stages of a strongly nonlinear step can be solved and still be far from
// the truth, so such a step is also split while its error is above grossError
// times a state's size. That may never end for a state that starts from zero,
// so only maxRefusals such splits come in a row.
const (
	grossError  = 0.002
	maxRefusals = 6
)

// sdirk takes single implicit steps.
type sdirk struct {
	newton
	points, increments [stages][]float64 // y and z
	stages             []float64         // the points, one after another
	memo               memo
	pieces             []float64 // the time, the length and the stages of each step so far, for an adjoint
}

// sparePieces is how many splits an adjoint has room for. With more, it is taken from the tangents.
const sparePieces = 32

func newSDIRK(s System, n, held, substeps int) *sdirk {
	m := &sdirk{newton: newNewton(s, n, held), stages: make([]float64, stages*n, stages*n+program.Lanes)}
	if m.compiled != nil {
		m.memo = newMemo(1 + n + held + len(m.compiled.parameters) + len(m.stages))
		m.pieces = make([]float64, 0, (substeps+sparePieces)*(2+len(m.stages)))
	}
	for i := range stages {
		m.points[i], m.increments[i] = m.stages[i*n:][:n], make([]float64, n)
	}
	return m
}

// attempt reports whether it could solve the stages of a step from x. A wary
// attempt also fails if the plant grows too fast for the step.
func (m *sdirk) attempt(t, h float64, x, u []float64, wary bool) bool {
	m.h, m.u, m.wary, m.nonlinear = h, u, wary, false
	guess := x
	for i, y := range m.points {
		m.base, m.correction = m.correction, m.base
		copy(m.base, x)
		for j, a := range sdirkMatrix[i] {
			linalg.Axpy(m.base, a, m.increments[j])
		}
		copy(y, guess)
		if !m.solve(t+sdirkNodes[i]*h, y, i == 0) {
			return false
		}
		// Evaluating f instead would multiply what is left of Newton's error by the stiffness.
		increment, base := m.increments[i][:len(y)], m.base[:len(y)]
		for j, v := range y {
			increment[j] = (v - base[j]) / diagonal
		}
		guess = y
	}
	return true
}

func (m *sdirk) result() []float64 { return m.points[stages-1] }

// estimate writes the error of the last step. The solve takes out the stiff
// components, which the method of order 3 does not damp.
func (m *sdirk) estimate(dst []float64) {
	clear(dst)
	for i, e := range sdirkError {
		linalg.Axpy(dst, e, m.increments[i])
	}
	if m.sparse {
		m.compiled.solve.Run(1, dst, nil, nil, m.compiled.work)
	} else {
		m.lu.Solve(dst)
	}
}

// gross reports whether the last step, from x, was nonlinear and far off.
func (m *sdirk) gross(x []float64) bool {
	if !m.nonlinear {
		return false
	}
	m.estimate(m.next)
	for i, y := range m.result() {
		if math.Abs(m.next[i]) > grossError*(math.Abs(x[i])+math.Abs(y)+m.coupled[i])+absoluteNoise {
			return true
		}
	}
	return false
}

// differentiate takes the last step with tangents, by the implicit function theorem.
func (m *sdirk) differentiate(g *tangents, t float64) {
	if c := m.compiled; c != nil && c.factorStages(t, m.h, m.stages, m.u) {
		c.push.Run(g.width, g.state[:cap(g.state)], g.work[0], nil, c.stages)
		g.state, g.work[0] = g.work[0], g.state
		return
	}
	for i, y := range m.points {
		increment, point := g.work[i], g.work[stages-1]
		if i == stages-1 {
			increment, point = g.state, g.state
		}
		copy(increment, g.state)
		for j, a := range sdirkMatrix[i] {
			linalg.Axpy(increment, a, g.work[j])
		}
		copy(point, increment)
		m.system.Jacobian(m.jacobian, t+sdirkNodes[i]*m.h, y, m.u)
		if !m.factor() {
			float.Spoil(g.state)
			return
		}
		g.addHeld(point, diagonal*m.h, m.jacobian)
		if m.lu.SolveRows(point, g.stride); i < stages-1 {
			for j, base := range increment {
				increment[j] = (point[j] - base) / diagonal
			}
		}
	}
}

// pull is the adjoint of the steps in m.pieces. It reports false if it has too few of them, or no sound factors.
func (m *sdirk) pull(grad, spare, u, weight []float64) bool {
	c, n, size := m.compiled, len(weight), 2+len(m.stages)
	if len(m.pieces) == cap(m.pieces) {
		return false
	}
	copy(grad, weight)
	clear(grad[n:])
	for end := len(m.pieces); end > 0; end -= size {
		piece := m.pieces[end-size : end]
		if !c.factorStages(piece[0], piece[1], piece[2:], u) {
			return false
		}
		c.pull.Run(1, grad, spare, nil, c.stages)
		copy(grad, spare[:n])
		linalg.Axpy(grad[n:], 1, spare[n:])
	}
	return true
}

func (s *Stepper) adjointImplicit(grad []float64, t, dt float64, x, u, weight []float64) {
	m, start := s.implicit, append(s.work[0][:0], x...) // grad may be x
	if m.compiled != nil {
		if s.advance(t, dt, start, u, false); float.AllFinite(s.x...) && m.pull(grad, s.work[1], u, weight) {
			return
		}
	}
	// Dense factorizations cost as much as carrying every direction along.
	s.advance(t, dt, start, u, true)
	s.tangents.copyTo(m.jacobian)
	combineRows(grad, weight, m.jacobian)
}

// take moves s.x to the end of the step that s.implicit has solved.
func (s *Stepper) take(t float64, differentiate bool) {
	m := s.implicit
	if differentiate {
		m.differentiate(&s.tangents, t)
	}
	if len(m.pieces) < cap(m.pieces) {
		m.pieces = append(append(m.pieces, t, m.h), m.stages...)
	}
	copy(s.x, m.result())
}

// stepImplicit advances s.x by h: in one step if it can, and else in halves of
// halves, which grow again as soon as they can.
func (s *Stepper) stepImplicit(t, h float64, u []float64, differentiate bool) bool {
	m := s.implicit
	if m.compiled != nil && m.memo.recall(m.stages, t, h, s.x, u, m.compiled.parameters) {
		m.h, m.u = h, u
		s.take(t, differentiate)
		return true
	}
	const whole = 1 << maxHalvings
	done, piece, refusals := 0, whole, 0
	for attempts := 0; attempts < maxAttempts && piece > 0 && float.AllFinite(s.x...); attempts++ {
		// Growth that takes this long to follow is no passing jump, so the rest goes unchecked.
		wary := attempts < maxAttempts/2
		at := t + h*(float64(done)/whole)
		solved := m.attempt(at, h*(float64(piece)/whole), s.x, u, wary)
		if !solved || wary && refusals < maxRefusals && m.gross(s.x) {
			if piece /= 2; solved {
				refusals++
			}
			continue
		}
		if refusals = 0; piece == whole && m.compiled != nil {
			m.memo.keep(m.stages, t, h, s.x, u, m.compiled.parameters)
		}
		s.take(at, differentiate)
		if done += piece; done == whole {
			return true
		}
		if done%(2*piece) == 0 {
			piece *= 2
		}
	}
	float.Spoil(s.x, s.tangents.state)
	return false
}
