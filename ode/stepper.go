package ode

import (
	"errors"
	"fmt"

	"github.com/proxmpc/proxmpc/internal/compile/unrolled"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

const maxSubsteps = 10000

// System is the equation dx/dt = f(t, x, u), where u is held over a step.
// Its methods are never given a dst that overlaps x or u.
type System interface {
	// Size returns the lengths of x and u.
	Size() (states, held int)

	// Derivative writes f to dst.
	Derivative(dst []float64, t float64, x, u []float64)

	// Jacobian writes all the derivatives of f, by x and then by u, to dst:
	// states x (states+held).
	Jacobian(dst []float64, t float64, x, u []float64)
}

// Method is a way to take a fixed step.
type Method uint8

// The methods.
const (
	// RK4 is the classical Runge-Kutta method, of order 4.
	RK4 Method = iota

	// Implicit is an L-stable method of order 4, for stiff plants. A step is
	// split where it would go grossly wrong: where Newton's method fails, where
	// the plant grows more than e-fold within it, or where it is strongly
	// nonlinear and its estimated error is large.
	Implicit

	// Discrete takes the system's Derivative as the next state itself. The
	// step's length and the number of substeps are ignored.
	Discrete
)

// String returns "rk4", "implicit" or "discrete".
func (m Method) String() string {
	if m > Discrete {
		return fmt.Sprintf("Method(%d)", uint8(m))
	}
	return [...]string{"rk4", "implicit", "discrete"}[m]
}

// Stepper advances a system by equal substeps of one method. If the system
// breaks down on the way, or a vector is too short, the results are not finite.
type Stepper struct {
	system   System
	method   Method
	substeps int
	n, held  int
	unrolled unrolled.Steps // generated code that does the same; any of it may be nil

	x, slope []float64
	slopes   slopes
	points   []float64 // where RK4 evaluated the system: 4 for each substep
	work     [2][]float64
	tangents tangents
	implicit *sdirk
}

// NewStepper returns a stepper that takes substeps steps, from 1 to 10,000, in each call.
func NewStepper(s System, m Method, substeps int) (*Stepper, error) {
	n, held, err := size(s)
	switch {
	case err != nil:
		return nil, err
	case m > Discrete:
		return nil, fmt.Errorf("ode: unknown method %d", uint8(m))
	case m == Discrete:
		substeps = 1
	case substeps < 1 || substeps > maxSubsteps:
		return nil, fmt.Errorf("ode: substeps is %d; it must be from 1 to %d", substeps, maxSubsteps)
	}
	st := &Stepper{system: s, method: m, substeps: substeps, n: n, held: held}
	st.x, st.slope = make([]float64, n), make([]float64, n)
	st.work = [...][]float64{make([]float64, n), make([]float64, n+held)}
	switch m {
	case RK4:
		st.points = make([]float64, 4*n*substeps)
		st.slopes = newSlopes(s, n, held)
		blocks := 1
		if st.slopes.pattern != nil {
			blocks = (n + held + widestBlock - 1) / widestBlock
		}
		st.tangents = newTangents(n, held, linalg.Pad((n+held+blocks-1)/blocks), 3)
	case Implicit:
		st.implicit = newSDIRK(s, n, held, substeps)
		st.tangents = newTangents(n, held, tangentStride(n+held), stages)
	case Discrete:
		st.slopes = newSlopes(s, n, held)
	}
	if steps := unrolled.Of(s); steps != nil && m != Implicit && steps.Discrete == (m == Discrete) && steps.Substeps == substeps {
		st.unrolled = *steps
	}
	return st, nil
}

func size(s System) (states, held int, err error) {
	if s == nil {
		return 0, 0, errors.New("ode: the system is nil")
	}
	if states, held = s.Size(); states < 1 || held < 0 {
		return 0, 0, fmt.Errorf("ode: the system has %d states and %d held values; it needs at least 1 and 0", states, held)
	}
	return states, held, nil
}

// Step writes the state at t+dt to next, which may be x.
func (s *Stepper) Step(next []float64, t, dt float64, x, u []float64) {
	if !s.fits(x, u) || len(next) < s.n {
		float.Spoil(next)
		return
	}
	if s.unrolled.Step != nil {
		s.unrolled.Step(next, t, dt, x, u)
		return
	}
	s.advance(t, dt, x, u, false)
	copy(next[:s.n], s.x)
}

// Sensitivities is Step, and also writes the derivatives of next, by x and then
// by u, to jac: states x (states+held).
func (s *Stepper) Sensitivities(next, jac []float64, t, dt float64, x, u []float64) {
	if !s.fits(x, u) || len(next) < s.n || len(jac) < s.n*(s.n+s.held) {
		float.Spoil(next, jac)
		return
	}
	switch {
	case s.unrolled.Sensitivities != nil:
		s.unrolled.Sensitivities(next, jac, t, dt, x, u)
		return
	case s.method == Discrete:
		s.system.Jacobian(jac[:s.n*(s.n+s.held)], t, x[:s.n], u[:s.held])
		s.advance(t, dt, x, u, false)
	case s.method == RK4:
		s.advance(t, dt, x, u, false)
		s.sensitivitiesRK4(jac, t, dt, u[:s.held])
	default:
		s.advance(t, dt, x, u, true)
		s.tangents.copyTo(jac)
	}
	copy(next[:s.n], s.x)
}

// Adjoint writes to grad the derivatives, by x and then by u, of the sum of
// weight[i]*next[i]. The two may start at the same cell.
func (s *Stepper) Adjoint(grad []float64, t, dt float64, x, u, weight []float64) {
	if !s.fits(x, u) || len(grad) < s.n+s.held || len(weight) < s.n {
		float.Spoil(grad)
		return
	}
	grad, x, u = grad[:s.n+s.held], x[:s.n], u[:s.held]
	switch {
	case s.unrolled.Adjoint != nil:
		s.unrolled.Adjoint(grad, t, dt, x, u, weight[:s.n])
	case s.method == RK4:
		s.advance(t, dt, x, u, false)
		s.adjointRK4(grad, t, dt, u, weight[:s.n])
	case s.method == Discrete:
		s.slopes.at(t, x, u)
		s.slopes.pull(grad, append(s.slope[:0], weight[:s.n]...))
	default:
		s.adjointImplicit(grad, t, dt, x, u, append(s.slope[:0], weight[:s.n]...))
	}
}

func (s *Stepper) fits(x, u []float64) bool { return s.n > 0 && len(x) >= s.n && len(u) >= s.held }

// advance leaves the next state in s.x and, if asked, the derivatives of an implicit step in s.tangents.
func (s *Stepper) advance(t, dt float64, x, u []float64, differentiate bool) {
	x, u = x[:s.n], u[:s.held]
	if s.method == Discrete {
		s.system.Derivative(s.x, t, x, u)
		return
	}
	copy(s.x, x)
	if differentiate {
		s.tangents.start(0)
	}
	if s.implicit != nil {
		s.implicit.pieces = s.implicit.pieces[:0]
	}
	h := dt / float64(s.substeps)
	for i := range s.substeps {
		at := t + float64(i)*h
		if s.method == RK4 {
			s.stepRK4(s.points[4*s.n*i:][:4*s.n], at, h, u)
		} else if !s.stepImplicit(at, h, u, differentiate) {
			return
		}
	}
}
