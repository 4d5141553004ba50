// Package algebraic solves equations of index 1 inside a graph, so that their
// unknowns become expressions like any other.
//
// The equations are sorted into blocks that can be solved one after another.
// A block that is linear in its unknowns is eliminated symbolically. Any other is
// an [expr.Routine] that runs Newton's method, with the derivatives of the
// implicit function.
package algebraic

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// MaxOperations bounds the nodes that solving adds to a graph.
const MaxOperations = 500_000

// System is as many equations as unknowns.
type System struct {
	Graph     *expr.Graph
	Unknowns  []expr.Node // variables
	Residuals []expr.Node // each to be 0
	Guesses   []float64
	// Usual returns the value that a variable stays near, as a parameter does, or 0.
	Usual func(array, index int) float64
}

// Flaw is a reason why a system cannot be solved.
type Flaw uint8

// The flaws.
const (
	Overdetermined Flaw = iota + 1 // the equations have fewer unknowns among them than their number
	Singular                       // they depend on each other, wherever they were tried
	TooLarge
)

// Failure names the equations that have a flaw, and their unknowns.
type Failure struct {
	Flaw                Flaw
	Equations, Unknowns []int
}

// Solve returns roots with each unknown replaced by its solution, which is NaN where there is none.
func (s System) Solve(roots []expr.Node) ([]expr.Node, *Failure) {
	g := s.Graph
	blocks, failure := partition(s.incidence())
	if failure != nil {
		return nil, failure
	}
	limit, solved := g.Len()+MaxOperations, map[expr.Node]expr.Node{}
	outer := newSamples(g, func(array, index int) *sample { return draw(array, index, s.Usual(array, index), 0) })
	for _, b := range blocks {
		local := s.extract(b, outer)
		solution, flaw := local.solve(limit - g.Len())
		if flaw != 0 {
			return nil, &Failure{flaw, b.equations, b.unknowns}
		}
		solution = g.Import(local.g, solution, func(_, index int) expr.Node { return local.outer[index] })
		for j, unknown := range b.unknowns {
			solved[s.Unknowns[unknown]] = solution[j]
		}
	}
	// A solution uses only the unknowns of earlier blocks, so this ends.
	done := map[expr.Node]expr.Node{}
	var substitute func(n expr.Node) expr.Node
	substitute = func(n expr.Node) expr.Node {
		if solution, ok := solved[n]; ok {
			return substitute(solution)
		}
		d := g.Def(n)
		if d.Op <= expr.Var {
			return n
		}
		if _, ok := done[n]; !ok {
			done[n] = g.Copy(g, n, substitute(d.A), substitute(d.B), substitute(d.C))
		}
		return done[n]
	}
	roots = slices.Clone(roots)
	for i, root := range roots {
		roots[i] = substitute(root)
	}
	return roots, nil
}

// incidence returns the unknowns that each equation has a slope by, and those that it uses at all.
func (s System) incidence() (slopes, uses [][]int) {
	slopes, uses = make([][]int, len(s.Residuals)), make([][]int, len(s.Residuals))
	g := s.Graph
	for _, e := range g.SparseJacobian(s.Residuals, s.Unknowns) {
		slopes[e.Row] = append(slopes[e.Row], e.Column)
	}
	places := map[expr.Node]int{}
	for j, unknown := range s.Unknowns {
		places[unknown] = j
	}
	varies := g.Depends(func(array, index int) bool { _, ok := places[g.Var(array, index)]; return ok })
	seen := make([]int, len(varies)) // by the last equation that reached it, from 1
	for i, residual := range s.Residuals {
		for stack := []expr.Node{residual}; len(stack) > 0; {
			n := stack[len(stack)-1]
			if stack = stack[:len(stack)-1]; !varies[n] || seen[n] == i+1 {
				continue
			}
			d := g.Def(n)
			if seen[n], stack = i+1, append(stack, d.A, d.B, d.C); d.Op == expr.Var {
				uses[i] = append(uses[i], places[n])
			}
		}
	}
	return slopes, uses
}

// walk marks n and all below it that marks lacks, operands first.
func walk(g *expr.Graph, n expr.Node, marks map[expr.Node]bool, mark func(expr.Node, expr.Def) bool) {
	if _, done := marks[n]; done || n == expr.Zero {
		return
	}
	d := g.Def(n)
	for _, operand := range [...]expr.Node{d.A, d.B, d.C} {
		walk(g, operand, marks, mark)
	}
	marks[n] = mark(n, d)
}

// The arrays of a block's own graph.
const (
	unknownArray = iota
	argumentArray
)

// local is a block in a graph of its own. Its arguments are the largest parts of its equations that are free of its unknowns.
type local struct {
	g                   *expr.Graph
	unknowns, residuals []expr.Node
	guesses             []float64
	outer               []expr.Node // the arguments, in the system's graph
	samples             *samples
}

func (s System) extract(b block, outer *samples) *local {
	g, l := s.Graph, &local{g: expr.New()}
	l.unknowns = l.g.Vars(unknownArray, len(b.unknowns))
	moved := map[expr.Node]expr.Node{}
	for j, unknown := range b.unknowns {
		moved[s.Unknowns[unknown]], l.guesses = l.unknowns[j], append(l.guesses, s.Guesses[unknown])
	}
	varies := map[expr.Node]bool{}
	for _, i := range b.equations {
		walk(g, s.Residuals[i], varies, func(n expr.Node, d expr.Def) bool {
			return moved[n] != expr.Zero || varies[d.A] || varies[d.B] || varies[d.C]
		})
	}
	var move func(n expr.Node) expr.Node
	move = func(n expr.Node) expr.Node {
		if m, ok := moved[n]; ok {
			return m
		}
		switch d := g.Def(n); {
		case d.Op == expr.Const:
			moved[n] = l.g.Const(d.Value)
		case varies[n]:
			moved[n] = l.g.Copy(g, n, move(d.A), move(d.B), move(d.C))
		default:
			moved[n], l.outer = l.g.Var(argumentArray, len(l.outer)), append(l.outer, n)
		}
		return moved[n]
	}
	for _, i := range b.equations {
		l.residuals = append(l.residuals, move(s.Residuals[i]))
	}
	l.samples = newSamples(l.g, func(array, index int) *sample {
		if array == argumentArray {
			return outer.of(l.outer[index])
		}
		return draw(-1, index, 0, l.guesses[index])
	})
	return l
}

// solve returns the unknowns as expressions of the arguments.
func (l *local) solve(operations int) ([]expr.Node, Flaw) {
	g := l.g
	jacobian := g.Jacobian(l.residuals, l.unknowns)
	if l.samples.singular(jacobian) {
		return nil, Singular
	}
	if l.linear() {
		// At 0 the residuals are the constant terms.
		solve := factor(l, jacobian, false, operations)
		if solve == nil {
			return nil, TooLarge
		}
		solution := solve(l.at(make([]expr.Node, len(l.unknowns)), l.residuals))
		for j, z := range solution {
			solution[j] = g.Neg(z)
		}
		return solution, 0
	}
	// One copy goes into the routine, and the graph gets two steps and their factors.
	solve := factor(l, jacobian, true, operations/3)
	if solve == nil {
		return nil, TooLarge
	}
	// Two steps of Newton's method from the root change no value. With the root held fixed, they have the
	// first and the second derivatives of the implicit function.
	step := func(from, residuals []expr.Node) []expr.Node {
		to := solve(residuals)
		for j := range to {
			to[j] = g.Sub(from[j], to[j])
		}
		return to
	}
	once := step(l.unknowns, l.residuals)
	twice := step(once, l.at(once, l.residuals))
	root := g.Call(newNewton(l, jacobian, solve(l.residuals)), g.Vars(argumentArray, len(l.outer)))
	solution := l.at(root, twice)
	for j := range solution {
		solution[j] = g.Binary(expr.Carry, root[j], solution[j])
	}
	return solution, 0
}

// at returns roots with values in place of the unknowns.
func (l *local) at(values, roots []expr.Node) []expr.Node {
	return l.g.Import(l.g, roots, func(array, index int) expr.Node {
		if array == unknownArray {
			return values[index]
		}
		return l.g.Var(array, index)
	})
}

// linear reports whether the equations are linear in the unknowns by their form.
func (l *local) linear() bool {
	varies := l.g.Depends(func(array, _ int) bool { return array == unknownArray })
	for n, live := range l.g.Live(l.residuals) {
		d := l.g.Def(expr.Node(n))
		switch {
		case !live || !varies[n]:
		case d.Op == expr.Var, d.Op == expr.Neg, d.Op == expr.Add, d.Op == expr.Sub:
		case d.Op == expr.Mul && varies[d.A] != varies[d.B], d.Op == expr.Div && !varies[d.B], d.Op == expr.Select && !varies[d.A]:
		default:
			return false
		}
	}
	return true
}
