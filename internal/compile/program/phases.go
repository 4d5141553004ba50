package program

import (
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// phased is a program with calls of routines, which neither machine code nor the interpreter can make.
// An iteration loads its cells into a frame, runs programs on the frame with the calls between them, and stores.
type phased struct {
	steps         []int
	loads, stores []slot
	phases        []phase
	cells         int // of the frame
}

// slot joins a cell of an array to one of the frame.
type slot struct{ array, index, frame int }

// phase is a program, and then the calls that it has written the arguments of.
type phase struct {
	program *Program
	calls   []call
}

// call has its arguments in the frame, and its results straight after them.
type call struct {
	routine                 expr.Routine
	arguments, results, end int
}

// splitter cuts a graph into phases.
type splitter struct {
	*phased
	g      *expr.Graph
	level  []int             // of each node: the first phase that can have it
	frame  map[expr.Node]int // the cells of loads, of results, and of what a later phase needs
	stores [][]Store         // of each phase
}

// withoutCarries returns a copy of what s needs of g, in which a Carry is its value alone.
func withoutCarries(g *expr.Graph, s Spec) (*expr.Graph, Spec) {
	roots := s.roots()
	needed := make([]bool, g.Len())
	for _, root := range roots {
		needed[root] = true
	}
	for n := len(needed) - 1; n > 0; n-- {
		if d := g.Def(expr.Node(n)); needed[n] {
			needed[d.A], needed[d.B], needed[d.C] = true, needed[d.B] || d.Op != expr.Carry, true
		}
	}
	out, moved := expr.New(), make([]expr.Node, len(needed))
	for n := range needed {
		if d := g.Def(expr.Node(n)); d.Op == expr.Carry {
			moved[n] = moved[d.A]
		} else if needed[n] {
			moved[n] = out.Copy(g, expr.Node(n), moved[d.A], moved[d.B], moved[d.C])
		}
	}
	s.Stores = slices.Clone(s.Stores)
	for i, root := range roots {
		s.Stores[i].Value = moved[root]
	}
	return out, s
}

func (b Backend) split(g *expr.Graph, s Spec) *phased {
	p := splitter{phased: &phased{steps: slices.Clone(s.Steps)}, g: g, level: make([]int, g.Len()), frame: map[expr.Node]int{}}
	type site struct {
		routine expr.Routine
		list    expr.Node
	}
	sites := map[site]call{}
	p.reach(0)
	for i, live := range g.Live(s.roots()) {
		n, d := expr.Node(i), g.Def(expr.Node(i))
		p.level[n] = max(p.level[d.A], p.level[d.B], p.level[d.C])
		switch {
		case !live, d.Op == expr.Pack:
		case d.Op == expr.Var:
			p.frame[n] = p.grow(1)
			p.loads = append(p.loads, slot{int(d.Array), int(d.Index), p.frame[n]})
		case d.Op == expr.Call:
			at := site{g.Routine(n), d.A}
			if _, ok := sites[at]; !ok {
				sites[at] = p.addCall(n)
			}
			p.frame[n] = sites[at].results + int(d.Index)
			p.level[n]++
			p.reach(p.level[n])
		default:
			for _, operand := range [...]expr.Node{d.A, d.B, d.C} {
				if p.level[operand] < p.level[n] && g.Def(operand).Op != expr.Const {
					p.keep(operand)
				}
			}
		}
	}
	for _, store := range s.Stores {
		p.phased.stores = append(p.phased.stores, slot{store.Array, store.Index, p.keep(store.Value)})
	}
	for level, stores := range p.stores {
		p.phases[level].program = b.Compile(p.extract(level, stores))
	}
	return p.phased
}

func (p *splitter) grow(cells int) int {
	p.cells += cells
	return p.cells - cells
}

// reach makes sure that there is a phase of a level.
func (p *splitter) reach(level int) {
	if level == len(p.phases) {
		p.phases, p.stores = append(p.phases, phase{}), append(p.stores, nil)
	}
}

// keep returns the cell of the frame that holds n.
func (p *splitter) keep(n expr.Node) int {
	if _, ok := p.frame[n]; !ok {
		p.frame[n] = p.grow(1)
		p.stores[p.level[n]] = append(p.stores[p.level[n]], Store{Index: p.frame[n], Value: n})
	}
	return p.frame[n]
}

func (p *splitter) addCall(n expr.Node) call {
	arguments, level := p.g.Arguments(n), p.level[n]
	c := call{routine: p.g.Routine(n), arguments: p.grow(len(arguments))}
	c.results = p.grow(c.routine.Results())
	c.end = p.cells
	for i, argument := range arguments {
		if p.level[argument] < level {
			p.keep(argument)
		}
		p.stores[level] = append(p.stores[level], Store{Index: c.arguments + i, Value: argument})
	}
	p.phases[level].calls = append(p.phases[level].calls, c)
	return c
}

// extract returns the program of one phase, over the frame alone.
func (p *splitter) extract(level int, stores []Store) (*expr.Graph, Spec) {
	out, moved := expr.New(), map[expr.Node]expr.Node{}
	var move func(n expr.Node) expr.Node
	move = func(n expr.Node) expr.Node {
		d := p.g.Def(n)
		switch _, done := moved[n]; {
		case done:
		case d.Op == expr.Const:
			moved[n] = out.Const(d.Value)
		case d.Op == expr.Var, d.Op == expr.Call, p.level[n] < level:
			moved[n] = out.Var(0, p.frame[n])
		default:
			moved[n] = out.Copy(p.g, n, move(d.A), move(d.B), move(d.C))
		}
		return moved[n]
	}
	for i := range stores {
		stores[i].Value = move(stores[i].Value)
	}
	return out, Spec{Steps: []int{0}, Stores: stores}
}

// extents returns how much of each array the program reaches.
func (p *phased) extents() []extent {
	all := make([]extent, len(p.steps))
	for _, s := range slices.Concat(p.loads, p.stores) {
		all[s.array] = extent{max(all[s.array].cells, int64(s.index)+1), int64(p.steps[s.array])}
	}
	return all
}

// phasedRun is what one goroutine needs to run a phased program.
type phasedRun struct {
	*phased
	frame     [1][]float64 // as the arrays of a run
	runners   []*Runner
	functions map[expr.Routine]func(results, arguments []float64)
}

func (p *phased) newRun() *phasedRun {
	r := &phasedRun{phased: p, frame: [1][]float64{make([]float64, p.cells)}, functions: map[expr.Routine]func(_, _ []float64){}}
	for _, ph := range p.phases {
		r.runners = append(r.runners, ph.program.NewRunner())
		for _, c := range ph.calls {
			if r.functions[c.routine] == nil {
				r.functions[c.routine] = c.routine.NewFunc()
			}
		}
	}
	return r
}

func (r *phasedRun) run(n int, backward bool, arrays [][]float64) {
	frame := r.frame[0]
	for k := range n {
		if backward {
			k = n - 1 - k
		}
		for _, s := range r.loads {
			frame[s.frame] = arrays[s.array][s.index+k*r.steps[s.array]]
		}
		for i, ph := range r.phases {
			r.runners[i].Run(1, r.frame[:]...)
			for _, c := range ph.calls {
				r.functions[c.routine](frame[c.results:c.end], frame[c.arguments:c.results])
			}
		}
		for _, s := range r.stores {
			arrays[s.array][s.index+k*r.steps[s.array]] = frame[s.frame]
		}
	}
}
