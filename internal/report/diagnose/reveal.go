package diagnose

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

// Confounded returns the unknowns, first states and parameters, that can be changed together in a way that leaves
// every measurement as it was. It samples a run with random inputs every dt; 0 picks a step from the fastest mode.
//
// Such a change is a null vector of the measurements' sensitivities. Effects that merely fade with distance also
// give small singular values, but a run of ever smaller ones, so only a fall straight to rounding level counts.
func Confounded(p Plant, dt float64, measured, unknowns []model.Variable) []model.Variable {
	if len(p.Start.X)+len(unknowns) > 2*maxSolveStates || len(unknowns) < 2 || len(measured) == 0 {
		return nil
	}
	if dt == 0 {
		dt = 1 / size(Fastest(Modes(p.Model, p.Start)))
	}
	rows := sensitivities(p, dt, measured, unknowns)
	if len(rows) < 2*len(unknowns) {
		return nil
	}
	// An unknown that had no effect on this run may have one elsewhere: that is for Reach to say.
	var active []model.Variable
	var columns []float64
	for k, v := range unknowns {
		column := make([]float64, len(rows))
		for i, row := range rows {
			column[i] = row[k]
		}
		if norm := floats.Norm(column, 2); norm > 1e-290 {
			floats.Scale(1/norm, column)
			active, columns = append(active, v), append(columns, column...)
		}
	}
	var svd mat.SVD
	if len(active) < 2 || !svd.Factorize(mat.NewDense(len(active), len(rows), columns), mat.SVDThinU) {
		return nil
	}
	values := svd.Values(nil)
	rank := slices.IndexFunc(values, func(v float64) bool { return v < 1e-12 })
	if rank < 1 || values[rank-1] < 1e6*values[rank] {
		return nil
	}
	var vectors mat.Dense
	svd.UTo(&vectors)
	var confounded []model.Variable
	for k, v := range active {
		if floats.Norm(vectors.RawRowView(k)[rank:], 2) > 1e-3 {
			confounded = append(confounded, v)
		}
	}
	return confounded
}

// sensitivities returns the derivative of each sample of each measurement by the unknowns. The run ends early
// if it breaks down, or once an unstable mode would drown the others in rounding.
func sensitivities(p Plant, dt float64, measured, unknowns []model.Variable) (rows [][]float64) {
	vary := slices.DeleteFunc(slices.Clone(unknowns), func(v model.Variable) bool { return v.Kind != model.Param })
	e, err := p.Model.NewVaryingEvaluator(vary...)
	if err != nil {
		return nil
	}
	method := ode.Implicit
	if p.Model.Discrete() {
		method = ode.Discrete
	}
	stepper, err := ode.NewStepper(e, method, 1)
	if err != nil {
		return nil
	}
	nx, held := e.Size()
	nu, width := len(p.Start.U), nx+held

	// Start off the round numbers, where a plant may sit at rest and show nothing.
	random := seeded()
	nudge := func(v float64) float64 { return v + 0.02*size(v)*(1+random.Float64()) }
	x, u := make([]float64, nx), make([]float64, held)
	for i := range x {
		x[i] = nudge(p.Start.X[i])
	}
	parameters := p.Model.Parameters()
	for k, v := range vary {
		u[nu+k] = nudge(parameters[v.Index].Value)
	}
	// byUnknown holds the derivatives of the state, the input and the parameters by the unknowns.
	byUnknown := mat.NewDense(width, len(unknowns), nil)
	for k, v := range unknowns {
		if v.Kind == model.State {
			byUnknown.Set(v.Index, k, 1)
		} else {
			byUnknown.Set(nx+nu+slices.Index(vary, v), k, 1)
		}
	}

	step, signals := mat.NewDense(nx, width, nil), make([]float64, len(p.Model.Signals())*width)
	var next mat.Dense
	for k := range 60 + 3*len(unknowns) {
		for j := range nu {
			if k%3 == 0 {
				u[j] = p.randomInput(random, j, 1)
			}
		}
		t := p.Start.T + float64(k)*dt
		e.SignalJacobian(signals, t, x, u)
		for _, v := range measured {
			row := make([]float64, len(unknowns))
			if v.Kind == model.State {
				copy(row, byUnknown.RawRowView(v.Index))
			} else {
				mat.NewVecDense(len(row), row).MulVec(byUnknown.T(), mat.NewVecDense(width, signals[v.Index*width:][:width]))
			}
			if !float.AllFinite(row...) {
				return balance(rows, len(measured))
			}
			rows = append(rows, row)
		}
		stepper.Sensitivities(x, step.RawMatrix().Data, t, dt, x, u)
		next.Mul(step, byUnknown)
		copy(byUnknown.RawMatrix().Data, next.RawMatrix().Data)
		if !float.AllFinite(x...) || !float.AllFinite(next.RawMatrix().Data...) || hasGrown(&next, unknowns) {
			break
		}
	}
	return balance(rows, len(measured))
}

// hasGrown reports whether a change in some first state has grown a thousandfold in that same state.
func hasGrown(byUnknown *mat.Dense, unknowns []model.Variable) bool {
	for k, v := range unknowns {
		if v.Kind == model.State && math.Abs(byUnknown.At(v.Index, k)) > 1e3 {
			return true
		}
	}
	return false
}

// balance scales the rows of each channel to the same norm, so that units do not matter.
func balance(rows [][]float64, channels int) [][]float64 {
	norms := make([]float64, channels)
	for i, row := range rows {
		norms[i%channels] = math.Hypot(norms[i%channels], floats.Norm(row, 2))
	}
	for i, row := range rows {
		if norm := norms[i%channels]; norm > 1e-290 {
			floats.Scale(1/norm, row)
		}
	}
	return rows
}
