package estimate

import (
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/deadline"
)

// retryEvery is how many updates go without a path that did not fit its deadline, before it is tried again.
const retryEvery = 200

// node is one instant of a moving-horizon estimator's window.
type node struct {
	Time float64 `json:"time"`

	// The step that led here: its length, what drove it, and the deviation that
	// it added to each unknown.
	Dt    float64   `json:"dt"`
	Step  drive     `json:"step"`
	Noise []float64 `json:"noise"`

	// The estimate before this instant's measurements, which is the arrival cost
	// once the node is the oldest. Sealed says that it has been taken.
	Sealed bool      `json:"sealed"`
	Prior  []float64 `json:"prior"`
	Root   []float64 `json:"root"`

	// The measurements, with the weight 1/noise, or 0 where there is none.
	Read    drive     `json:"read"`
	Values  []float64 `json:"values"`
	Weights []float64 `json:"weights"`

	// The latest solution: the unknowns at this instant, and what the step to it
	// added to them, in units of Noise.
	Path []float64 `json:"path"`
	Push []float64 `json:"push"`
}

// drive is what the model is given from outside.
type drive struct {
	Inputs     []float64 `json:"inputs"`
	Parameters []float64 `json:"parameters"`
}

func (d drive) set(inputs, parameters []float64) {
	copy(d.Inputs, inputs)
	copy(d.Parameters, parameters)
}

func newNode(f *Filter) node {
	vector := func(n int) []float64 { return make([]float64, n) }
	outside := func() drive { return drive{vector(f.inputs), vector(len(f.now.Parameters))} }
	return node{
		Step: outside(), Read: outside(),
		Noise: vector(f.size), Prior: vector(f.size), Root: vector(f.size * f.size),
		Path: vector(f.size), Push: vector(f.size),
		Values: vector(len(f.sensors)), Weights: vector(len(f.sensors)),
	}
}

// fits reports whether n is for so many unknowns, and so on.
func (n *node) fits(unknowns, inputs, parameters, channels int) bool {
	for _, d := range [...]drive{n.Step, n.Read} {
		if len(d.Inputs) != inputs || len(d.Parameters) != parameters {
			return false
		}
	}
	return len(n.Noise) == unknowns && len(n.Prior) == unknowns && len(n.Root) == unknowns*unknowns &&
		len(n.Path) == unknowns && len(n.Push) == unknowns && len(n.Values) == channels && len(n.Weights) == channels
}

// window records the filter's latest steps, oldest first, so that they can be
// solved for together. A nil window, the Kalman filter's, does nothing.
type window struct {
	filter *Filter
	nodes  []node // those beyond len are spare
	path   *path
	timer  deadline.Timer
}

func newWindow(f *Filter, c Config) *window {
	w := &window{filter: f, nodes: make([]node, c.Window+1), timer: deadline.Timer{Now: c.Now, Retry: retryEvery}}
	for i := range w.nodes {
		w.nodes[i] = newNode(f)
	}
	w.clear()
	w.path = newPath(w, c)
	return w
}

// clear empties the window. The filter's estimate then stands for all the past.
func (w *window) clear() {
	if w != nil {
		w.nodes = w.nodes[:0]
	}
}

func (w *window) last() *node { return &w.nodes[len(w.nodes)-1] }

// push adds the step that the filter has just taken, and drops the oldest.
func (w *window) push(dt float64, noise []float64) {
	if w == nil {
		return
	}
	if len(w.nodes) < cap(w.nodes) {
		w.nodes = w.nodes[:len(w.nodes)+1]
	} else {
		oldest := w.nodes[0]
		copy(w.nodes, w.nodes[1:])
		*w.last() = oldest
	}
	now, n := &w.filter.now, w.last()
	n.Time, n.Dt, n.Sealed = now.Clock, dt, false
	n.Step.set(now.Inputs, now.Parameters)
	n.Read.set(now.Inputs, now.Parameters)
	copy(n.Noise, noise)
	copy(n.Path, now.Mean)
	clear(n.Push)
	clear(n.Prior)
	clear(n.Root)
	clear(n.Values)
	clear(n.Weights)
}

// begin takes the newest node's prior, before the filter moves on from it.
func (w *window) begin() {
	if w == nil {
		return
	}
	f := w.filter
	if len(w.nodes) == 0 {
		clear(f.noise)
		f.root.spread(nil, f.noise) // every node's root is triangular
		w.push(0, f.noise)
	}
	if n := w.last(); !n.Sealed {
		n.Sealed = true
		copy(n.Prior, f.now.Mean)
		copy(n.Root, f.root.s)
	}
}

// record adds a measurement. Several of one channel at one time act as their mean.
func (w *window) record(c int, value float64) {
	if w == nil {
		return
	}
	f, n := w.filter, w.last()
	n.Read.set(f.now.Inputs, f.now.Parameters)
	weight := 1 / f.sensors[c].Noise
	n.Weights[c] = math.Hypot(n.Weights[c], weight)
	share := weight / n.Weights[c]
	n.Values[c] += share * share * f.sensors[c].miss(value, n.Values[c])
}

// solve replaces the filter's estimate by the end of the most likely path.
func (w *window) solve(deadline time.Time) {
	if w == nil {
		return
	}
	if w.timer.Start(deadline); w.timer.Next() { // half a solve is of no use
		w.path.solve(deadline)
		w.timer.Stop()
	}
}

func (w *window) saved() []node {
	if w == nil {
		return nil
	}
	return w.nodes
}

// restore takes over the newest of the nodes.
func (w *window) restore(nodes []node) {
	if w != nil {
		nodes = nodes[max(0, len(nodes)-cap(w.nodes)):]
		w.nodes = w.nodes[:len(nodes)]
		copy(w.nodes, nodes)
	}
}
