package barrier

import (
	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/program"
)

// batchSize is the number of inequalities in a batch: an odd number of cache lines, so that its fields spread over the cache.
const batchSize = 9 * program.Lanes

// field is where in a batch one number of each inequality is.
type field int

const (
	sign    field = iota * batchSize
	move          // the usual one of its output
	give          // the square of that for a row; 0 for an input, whose weight may grow freely
	elastic       // 1 or 0
	curve

	value
	slack
	force
	excess
	room
	net // force, less the price of an absolute value

	weight
	perForce
	perSlack
	perExcess
	perRoom
	softRoom // 1 over room + curve*excess

	aim       // for slack*force
	aimExcess // for excess*room
	step      // of its output
	dSlack
	dForce
	dExcess
	dRoom

	// What the last step says of the solution: each is positive if it holds.
	binds
	yields

	// What a kernel leaves to be summed or scattered.
	result
	secondResult
	thirdResult
	batchCells = int(thirdResult) + batchSize
)

// kernels are the programs that run on a batch. Their second array holds up to two parameters.
type kernels struct{ weigh, correct, follow, advance *program.Runner }

// kernelWriter writes one kernel. A field that has been set reads as its new value.
type kernelWriter struct {
	*expr.Graph
	rigid  bool // no inequality is elastic
	stores []program.Store
}

func newKernels(rigid bool) kernels {
	compile := func(write func(*kernelWriter)) *program.Runner {
		w := &kernelWriter{Graph: expr.New(), rigid: rigid}
		write(w)
		return program.Compile(w.Graph, program.Spec{Steps: []int{1, 0}, Stores: w.stores, Parallel: true}).NewRunner()
	}
	return kernels{
		weigh: compile((*kernelWriter).weigh), correct: compile((*kernelWriter).correct),
		follow: compile((*kernelWriter).follow), advance: compile((*kernelWriter).advance),
	}
}

// absent reports whether a field is 0 for every inequality.
func (w *kernelWriter) absent(f field) bool {
	switch f {
	case elastic, curve, excess, room, perExcess, perRoom, softRoom, aimExcess, dExcess, dRoom, yields:
		return w.rigid
	}
	return false
}

func (w *kernelWriter) get(f field) expr.Node {
	for _, s := range w.stores {
		if s.Index == int(f) {
			return s.Value
		}
	}
	if w.absent(f) {
		return expr.Zero
	}
	return w.Var(0, int(f))
}

func (w *kernelWriter) set(f field, v expr.Node) {
	if !w.absent(f) {
		w.stores = append(w.stores, program.Store{Index: int(f), Value: v})
	}
}

func (w *kernelWriter) times(a, b field) expr.Node { return w.Mul(w.get(a), w.get(b)) }

func (w *kernelWriter) weigh() {
	ifElastic := func(v expr.Node) expr.Node { return w.Select(w.get(elastic), w.Div(expr.One, v), expr.Zero) }
	w.set(perForce, w.Div(expr.One, w.get(force)))
	w.set(perSlack, w.Div(expr.One, w.get(slack)))
	w.set(perExcess, ifElastic(w.get(excess)))
	w.set(perRoom, ifElastic(w.get(room)))
	w.set(softRoom, ifElastic(w.Add(w.get(room), w.times(curve, excess))))
	softness := w.MulAdd(w.Var(1, 0), w.get(give), w.Add(w.times(slack, perForce), w.times(excess, softRoom)))
	w.set(weight, w.Div(expr.One, softness))
	w.pull(expr.Zero, expr.Zero)
}

func (w *kernelWriter) correct() {
	mu, length := w.Var(1, 0), w.Var(1, 1)
	w.pull(w.Sub(mu, w.Mul(length, w.times(dSlack, dForce))), w.Sub(mu, w.Mul(length, w.times(dExcess, dRoom))))
}

// pull sets the aims, and leaves the slope on the output.
func (w *kernelWriter) pull(product, excessProduct expr.Node) {
	w.set(aim, product)
	w.set(aimExcess, excessProduct)
	yielded := w.Mul(w.MulAdd(w.times(curve, excess), w.get(excess), w.get(aimExcess)), w.get(softRoom))
	w.set(dForce, w.Mul(w.get(weight), w.Sub(w.Add(w.get(value), w.times(aim, perForce)), yielded)))
	w.set(result, w.Mul(w.get(sign), w.Add(w.get(net), w.get(dForce))))
}

// follow leaves 1 over the length at which a variable would reach 0, and the gap's coefficients of the length and of its square.
func (w *kernelWriter) follow() {
	w.set(dForce, w.MulAdd(w.get(weight), w.times(sign, step), w.get(dForce)))
	share := w.times(dForce, perForce)
	w.set(dSlack, w.Sub(w.times(aim, perForce), w.Mul(w.get(slack), w.Add(expr.One, share))))
	w.set(dExcess, w.Mul(w.MulAdd(w.get(excess), w.Sub(w.get(dForce), w.get(room)), w.get(aimExcess)), w.get(softRoom)))
	w.set(dRoom, w.Mul(w.get(elastic), w.Sub(w.times(curve, dExcess), w.get(dForce))))
	least := func(a, b expr.Node) expr.Node { return w.Select(w.Binary(expr.Less, b, a), b, a) }
	w.set(result, w.Neg(least(least(share, w.times(dSlack, perSlack)), least(w.times(dRoom, perRoom), w.times(dExcess, perExcess)))))
	w.set(secondResult, w.Add(w.Add(w.times(slack, dForce), w.times(force, dSlack)), w.Add(w.times(excess, dRoom), w.times(room, dExcess))))
	w.set(thirdResult, w.Add(w.times(dSlack, dForce), w.times(dExcess, dRoom)))
}

// advance leaves the gap and the error. Of a complementary pair, the one that shrinks by the larger factor is taken to end at zero.
func (w *kernelWriter) advance() {
	w.set(binds, w.Sub(w.times(dForce, slack), w.times(dSlack, force)))
	w.set(yields, w.Sub(w.times(dExcess, room), w.times(dRoom, excess)))
	length := w.Var(1, 0)
	w.set(value, w.MulAdd(length, w.times(sign, step), w.get(value)))
	for _, pair := range [...][2]field{{slack, dSlack}, {force, dForce}, {net, dForce}, {excess, dExcess}, {room, dRoom}} {
		w.set(pair[0], w.MulAdd(length, w.get(pair[1]), w.get(pair[0])))
	}
	miss := w.Unary(expr.Abs, w.Sub(w.Add(w.get(value), w.get(slack)), w.get(excess)))
	w.set(result, w.Add(w.times(slack, force), w.times(excess, room)))
	w.set(secondResult, w.Div(miss, w.Add(w.get(move), w.Add(w.get(slack), w.get(excess)))))
}
