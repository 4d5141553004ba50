// Package lq is the linear-quadratic model of a control problem about one
// trajectory. The searches for patterns take from it their scales, their estimate
// of the cost to go, and the problem condensed to its inputs.
//
// A stage maps z, the state and then the inputs, to its outputs: the next state,
// the inputs, and the signals. A signal that uses no input is taken at the next
// state, so that a stage has every cost and limit that its inputs settle.
package lq

import "github.com/proxmpc/proxmpc/internal/linalg"

// The rows of a stage's Terms, each with an entry for each output.
const (
	ValueRow = iota
	SlopeRow
	WeightRow
	LowerRow
	UpperRow
	PriceRow
	SquareRow
	rows
)

// Stage is the model of one stage. Moving an output by d from its Value costs
// d*(Slope + Weight*d), exactly. Only the Jacobian is an approximation.
type Stage struct {
	Terms                []float64 // backs the next seven, and Ahead
	Value, Slope, Weight []float64
	Lower, Upper         []float64
	Price, Square        []float64 // of a soft limit: on the distance past it, and on its square
	// Ahead is the cost of the stages after this one, by the next state's distance
	// from its Value: a row with the gradient, and then the rows of the Hessian.
	Ahead []float64

	Multiplier []float64 // of each limit, with the sign that it has in the gradient
	State      []float64 // at its start
	Jacobian   []float64 // a row for each output, though those of the inputs are not read

	// The derivatives of this stage's cost and all that is ahead, by its inputs.
	Gradient []float64
	Hessian  []float64 // a row for each input, over z
	// Gain has a row for each input: its best response to the state, and to the
	// inputs before it in the model's Order.
	Gain []float64
}

// Model is a model of each stage.
type Model struct {
	States, Inputs, Outputs int
	Width                   int // the distance between the rows of a matrix
	Stages                  []Stage

	Soft []bool    // the outputs whose limits are
	L1   []float64 // the weight on each input's size
	// Envelope is what the relaxed problem adds to that, for an l0 price.
	Envelope []float64
	Order    []int // the inputs, in the order in which they are decided

	// Thorough has Measure read every stage and not a sample, so that what is not Movable surely is not.
	Thorough bool

	Scale   []float64 // how far the inputs move each output in a stage or so; 0 if not at all
	Movable []bool    // the continuous inputs move it
	Swing   float64   // what moving an input through its span does to the cost, typically

	hessian, product, stage, gradient, reach, late []float64
}

// New returns room for a model of so many stages. Reslice Stages to use fewer.
func New(states, inputs, signals, stages int) *Model {
	nz := states + inputs
	ny, width := nz+signals, linalg.Pad(nz)
	m := &Model{
		States: states, Inputs: inputs, Outputs: ny, Width: width, Stages: make([]Stage, stages),
		Soft: make([]bool, ny), L1: make([]float64, inputs), Envelope: make([]float64, inputs), Order: make([]int, inputs),
		Scale: make([]float64, ny), Movable: make([]bool, ny),
		hessian: linalg.Aligned(states * width), product: linalg.Aligned(states * width),
		stage: linalg.Aligned(nz * width), gradient: make([]float64, width), reach: make([]float64, ny*width+ny), late: make([]float64, ny*width),
	}
	for i := range m.Order {
		m.Order[i] = i
	}
	terms := rows*ny + (states+1)*width
	arena := linalg.Aligned(stages * (terms + ny + states + inputs + (ny+2*inputs)*width))
	take := func(from *[]float64, n int) []float64 {
		part := (*from)[:n:n]
		*from = (*from)[n:]
		return part
	}
	for k := range m.Stages {
		s := &m.Stages[k]
		s.Terms = take(&arena, terms)
		s.Ahead = s.Terms
		for _, row := range [rows]*[]float64{&s.Value, &s.Slope, &s.Weight, &s.Lower, &s.Upper, &s.Price, &s.Square} {
			*row = take(&s.Ahead, ny)
		}
		s.Multiplier, s.State, s.Gradient = take(&arena, ny), take(&arena, states), take(&arena, inputs)
		s.Jacobian, s.Hessian, s.Gain = take(&arena, ny*width), take(&arena, inputs*width), take(&arena, inputs*width)
	}
	return m
}

// AheadAt is where Ahead starts in a stage's Terms.
func (m *Model) AheadAt() int { return rows * m.Outputs }

// Row returns row j of one of a stage's matrices, over z.
func (m *Model) Row(matrix []float64, j int) []float64 {
	return matrix[j*m.Width:][:m.States+m.Inputs]
}

// IsInput reports whether output j is an input.
func (m *Model) IsInput(j int) bool { return m.States <= j && j < m.States+m.Inputs }
