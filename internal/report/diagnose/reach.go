package diagnose

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/model"
)

// Reach says which variables can affect which.
type Reach struct {
	next map[model.Variable][]model.Variable
}

// NewReach finds the derivatives that are not zero somewhere, by trying points near the start and far from it.
// The parameters in vary take many values and count as causes. The others keep theirs, so a gain of 0 cuts a path.
func NewReach(p Plant, vary []model.Variable) Reach {
	e, _ := p.Model.NewVaryingEvaluator(vary...) // the caller lists each parameter once
	nx, held := e.Size()
	nu, ns, width := len(p.Start.U), len(p.Model.Signals()), nx+held
	parameters := p.Model.Parameters()
	jacobian := make([]float64, (nx+ns)*width)
	linked := make([]bool, len(jacobian))
	x, u := make([]float64, nx), make([]float64, held)
	random := seeded()
	for try := range min(200, 10+2e7/len(jacobian)) {
		reach := math.Pow(10, float64(try%7-2))
		near := func(v float64) float64 {
			if try%2 == 0 { // keep the sign, for models that need positive values
				return math.Copysign(size(v), v) * math.Pow(1+reach, 2*random.Float64()-1)
			}
			return v + reach*size(v)*random.NormFloat64()
		}
		for i := range x {
			x[i] = near(p.Start.X[i])
		}
		for j := range nu {
			u[j] = p.randomInput(random, j, reach)
		}
		for k, v := range vary {
			u[nu+k] = near(parameters[v.Index].Value)
		}
		t := reach * 100 * random.Float64()
		e.Jacobian(jacobian[:nx*width], t, x, u)
		e.SignalJacobian(jacobian[nx*width:], t, x, u)
		for i, d := range jacobian {
			linked[i] = linked[i] || d != 0 && !math.IsNaN(d)
		}
	}

	causes := slices.Concat(variables(model.State, nx), variables(model.Input, nu), vary)
	effects := slices.Concat(variables(model.State, nx), variables(model.Signal, ns))
	r := Reach{next: map[model.Variable][]model.Variable{}}
	for i, link := range linked {
		if cause := causes[i%width]; link {
			r.next[cause] = append(r.next[cause], effects[i/width])
		}
	}
	return r
}

func variables(kind model.Kind, n int) []model.Variable {
	list := make([]model.Variable, n)
	for i := range list {
		list[i] = model.Variable{Kind: kind, Index: i}
	}
	return list
}

// Affects reports whether cause has any effect on a state or a signal that passes the test.
func (r Reach) Affects(cause model.Variable, test func(model.Variable) bool) bool {
	seen := map[model.Variable]bool{}
	for queue := []model.Variable{cause}; len(queue) > 0; queue = queue[1:] {
		for _, effect := range r.next[queue[0]] {
			if seen[effect] {
				continue
			}
			if test(effect) {
				return true
			}
			seen[effect], queue = true, append(queue, effect)
		}
	}
	return false
}
