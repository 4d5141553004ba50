package diagnose

import (
	"math"
	"math/cmplx"
	"slices"

	"gonum.org/v1/gonum/mat"

	"github.com/proxmpc/proxmpc/model"
)

// Modes returns the eigenvalues of the model linearized at a point, or nil where it has no derivative.
func Modes(m *model.Model, at Point) []complex128 {
	nx, nu := len(at.X), len(at.U)
	if nx > maxEigenStates {
		return nil
	}
	jacobian := make([]float64, nx*(nx+nu))
	m.NewEvaluator().Jacobian(jacobian, at.T, at.X, at.U)
	for i := range nx {
		if slices.ContainsFunc(jacobian[i*(nx+nu):][:nx], func(d float64) bool { return !(math.Abs(d) < 1e100) }) {
			return nil
		}
	}
	var eigen mat.Eigen
	if !eigen.Factorize(mat.NewDense(nx, nx+nu, jacobian).Slice(0, nx, 0, nx), mat.EigenNone) {
		return nil
	}
	return eigen.Values(nil)
}

// Fastest returns the largest rate among the modes.
func Fastest(modes []complex128) float64 {
	rate := 0.0
	for _, mode := range modes {
		rate = max(rate, cmplx.Abs(mode))
	}
	return rate
}

// RK4Unstable reports whether RK4 steps of length h make a mode grow faster than it really does.
func RK4Unstable(modes []complex128, h float64) bool {
	return slices.ContainsFunc(modes, func(mode complex128) bool {
		z := mode * complex(h, 0)
		growth := cmplx.Abs(1 + z*(1+z/2*(1+z/3*(1+z/4))))
		return cmplx.Abs(z) > rk4Safe && !(growth <= max(1, math.Exp(real(z)))*1.001)
	})
}

// rk4Safe is a bound on |mode * h| inside which RK4 is stable in every direction, with a margin for
// the modes' change from point to point.
const rk4Safe = 2

// RK4Substeps returns how many RK4 steps over dt are safe for the modes.
func RK4Substeps(modes []complex128, dt float64) float64 {
	return math.Ceil(Fastest(modes) * dt / rk4Safe)
}
