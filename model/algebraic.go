package model

import (
	"fmt"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/algebraic"
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
	"github.com/proxmpc/proxmpc/internal/float"
)

// unknownArray holds the algebraic unknowns, until they are solved for.
const unknownArray = plant.ParameterArray + 1

// guesses returns one for each algebraic unknown.
func (r *reading) guesses() []float64 {
	names := r.unknowns.names()
	guesses := make([]float64, len(names))
	for _, guess := range r.Guesses {
		switch j := slices.Index(names, guess.Name); {
		case r.errs.full():
		case j < 0:
			r.errs.add(whole(SectionAlgebraic), "there is a guess of %s, which is not an algebraic unknown%s", quote(guess.Name), suggest.Hint(guess.Name, names))
		case !float.Finite(guess.Value):
			r.errs.add(whole(SectionAlgebraic), "the guess of %s is %v; it must be finite", quote(guess.Name), guess.Value)
		default:
			guesses[j] = guess.Value
		}
	}
	return guesses
}

// solve returns roots, of which the unknowns are the first, in a graph that has no unknowns.
func (r *reading) solve(g *expr.Graph, roots, residuals []expr.Node, guesses []float64) (*expr.Graph, []expr.Node) {
	system := algebraic.System{
		Graph: g, Unknowns: roots[:len(guesses)], Residuals: residuals, Guesses: guesses,
		Usual: func(array, index int) float64 {
			if array != plant.ParameterArray {
				return 0
			}
			return r.values[index]
		},
	}
	roots, failure := system.Solve(roots)
	if failure != nil {
		r.errs.add(r.unknowns.place(r.unknowns.entries[slices.Min(failure.Equations)]), "%s", r.explain(failure))
		return nil, nil
	}
	out := expr.New()
	return out, out.Import(g, roots, out.Var)
}

func (r *reading) explain(f *algebraic.Failure) string {
	const higher = "so the system is singular or of an index above 1; differentiate a constraint on the states until an unknown appears in it"
	equations, unknowns := "the equations of "+r.list(f.Equations), r.list(f.Unknowns)
	switch single := len(f.Equations) == 1; {
	case f.Flaw == algebraic.TooLarge:
		return fmt.Sprintf("%s must be solved together, which takes more than the limit of %d operations", equations, algebraic.MaxOperations)
	case single:
		return fmt.Sprintf("the equation of %s does not determine any algebraic unknown, %s", r.list(f.Equations), higher)
	case f.Flaw == algebraic.Overdetermined:
		return fmt.Sprintf("%s have only %s to solve for, %s", equations, unknowns, higher)
	}
	return fmt.Sprintf("%s are singular: one follows from the others or contradicts them, so they do not determine their unknowns; replace one of them", equations)
}

// list names some of the unknowns.
func (r *reading) list(indices []int) string {
	const most = 8
	var names []string
	for _, j := range slices.Sorted(slices.Values(indices)) {
		names = append(names, quote(r.unknowns.entries[j].Name))
	}
	if len(names) > most {
		names = append(names[:most-1], fmt.Sprint(len(names)-most+1, " more"))
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return strings.Join(names, "")
}
