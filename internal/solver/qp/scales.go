package qp

import (
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
)

const (
	// A held row is stiffnessRatio times as stiff as the cost. The proximal term is
	// proximalRatio times as stiff, which the recursion can still resolve beside it.
	stiffnessRatio = 1e8
	proximalRatio  = 1e-6
	gentleRatio    = 1e4 // in place of stiffnessRatio, for feedback and corrections
	// A hard row's price is at first priceRatio times all the cost's forces together.
	// Stiffen multiplies it by that again. Firm rows and gaps are firmRatio dearer.
	priceRatio = 1e4
	firmRatio  = 1e3
	// lenientShare of that price is asked while Lenient.
	lenientShare = 1e-2
	// region bounds an interior solution, in usual moves of each input.
	region = 1e3
	// cancelledShare is the least that is taken to be left of a move when its parts cancel.
	cancelledShare = 1e-2
	// scaleLife is the number of solves for which scales are trusted.
	scaleLife = 16
	// They are not once an output is outgrown times further off than it was.
	outgrown = 10
	// rounding is the share of a value below which a distance may be noise.
	rounding = 1e-11
	// restShare is the share of how far steps have moved an output that is only what they left undone.
	restShare = 1e-8
)

// Scales are the orders of magnitude of a subproblem. They shape the work, and
// not its solution, so being wrong by a factor of a hundred does no harm.
//
// Each output has a distance that matters: how far it travels, or is from its
// target or past its limit. An input's usual move is the median of the moves that
// would cover those distances. An output's is its response to the inputs' usual
// moves. Each term of the cost then has an energy: its change over such a move.
type Scales struct {
	Move []float64 // for each output
	// Settled keeps the prices of the hard rows in their present proportions. Rows that contradict each
	// other are traded by those, so a descent could cycle if they followed its iterates.
	Settled bool
	// Lenient lowers the price of the hard rows, until Stiffen. A disturbance may push a plant a hair past
	// a limit that it can barely reach, and to win that hair back would take the inputs to their ends.
	Lenient bool

	p *ocp.Problem
	m *riccati.Model
	scaleState

	response        []float64 // a row of outputs for each input
	moved           []float64 // how far steps have moved each output
	distance, sizes []float64
	wanted          []float64 // for each driven input
	least           []float64 // for each input, a move that was found too small
	unit            []float64 // for each output, the Move in which passing a hard row is priced
	responder       responder
}

type scaleState struct {
	known bool
	age   int
	// Energies for one stage: of the weakest term; of the curvature; of the
	// forces at the point; and of all that could come into play.
	weakest, curved, present, strongest float64
	boost, ratio                        float64
}

func newScales(p *ocp.Problem, m *riccati.Model, moved []float64) Scales {
	vector := func(n int) []float64 { return make([]float64, n) }
	return Scales{
		p: p, m: m, moved: moved, Move: vector(p.Outputs), response: vector(p.Driven * p.Outputs), distance: vector(p.Outputs),
		sizes: vector(p.Outputs), wanted: vector(p.Driven), least: vector(p.Inputs), unit: vector(p.Outputs), responder: newResponder(m.Linearization),
	}
}

func (s *Scales) reset() {
	s.scaleState = scaleState{boost: 1, ratio: stiffnessRatio}
	clear(s.least)
	clear(s.Move)
	clear(s.distance)
	s.Settled = false
}

// Known reports whether the scales have been measured, and have not expired.
func (s *Scales) Known() bool { return s.known }

// Expire has the scales measured again when they are next needed.
func (s *Scales) Expire() { s.known = false }

// Age carries the scales into a new solve.
func (s *Scales) Age() {
	clear(s.least)
	if s.age++; s.age > scaleLife {
		s.known = false
	}
}

// Notice expires the scales if the problem has outgrown them, as when a plant at rest is kicked.
// planned is the trajectory that start was meant to be on, and squares has each output's weighted ones.
func (s *Scales) Notice(start, planned, squares []float64) {
	p := s.p
	for j := 0; j < p.Outputs && s.known; j++ {
		weight, _ := p.Totals(j)
		far := outgrown * ocp.Larger(s.distance[j], s.noise(planned, j))
		s.known = !(squares[j] > weight*far*far || j < p.States && math.Abs(start[j]-planned[j*p.Stride]) > far)
	}
}

// Dwarfed reports whether the scales are those of a far larger problem. They are if a state has
// jumped from its plan to y by much more than y travels, and was that far off when they were measured.
func (s *Scales) Dwarfed(y, planned []float64) bool {
	p := s.p
	for j, distance := range s.distance[:p.States] {
		at := j * p.Stride
		least := ocp.Smaller(distance, math.Abs(y[at]-planned[at])) / outgrown
		if least > math.Abs(y[at+p.N]-y[at]) && least > p.Range(y, j)+s.noise(y, j) {
			return true
		}
	}
	return false
}

// Widen makes the usual move of input i as long as the region was.
func (s *Scales) Widen(i int) { s.least[i], s.known = region*s.Move[s.p.States+i], false }

// Stiffen raises the prices of the hard rows, and reports whether there was room to.
func (s *Scales) Stiffen() bool {
	if s.Lenient {
		s.Lenient = false
		return true
	}
	if s.boost >= priceRatio*priceRatio {
		return false
	}
	s.boost, s.known = s.boost*priceRatio, false
	return true
}

// Price returns what a row pays at stage k for its distance past the interval, and for the square of that.
func (s *Scales) Price(r *ocp.Row, k int) (price, weight float64) {
	if r.Kind == ocp.Soft {
		return r.Price[k], r.Weight[k]
	}
	if price = rank(r) * priceRatio * s.boost * float64(s.p.N) * s.strongest / s.unit[r.Output]; s.Lenient && r.Kind == ocp.Hard {
		price *= lenientShare
	}
	return price, 0
}

// rank returns the price of a row that is not soft, over that of a hard one.
func rank(r *ocp.Row) float64 {
	return [...]float64{ocp.Hard: 1, ocp.Firm: firmRatio, ocp.Gap: firmRatio * firmRatio}[r.Kind]
}

// Force returns a slight force on a row: that of the weakest term of the cost.
func (s *Scales) Force(r *ocp.Row) float64 { return s.weakest / s.Move[r.Output] }

// Weakest returns the energy of the cost's weakest term, for one stage.
func (s *Scales) Weakest() float64 { return s.weakest }

// Floor returns the least gain that the subproblem can resolve, or 0 if it needed no scales.
func (s *Scales) Floor() float64 {
	if !s.known {
		return 0
	}
	return 1e-13 * s.weakest * float64(s.p.N)
}

// resolution returns a gain near wanted that can be resolved, and that no term of the cost can hide in.
func (s *Scales) resolution(wanted float64) float64 {
	if wanted == 0 {
		wanted = 1e-10 * s.weakest
	}
	return float.Clip(wanted, 1e-14*s.weakest, 1e-6*s.weakest)
}

func (s *Scales) level() float64 { return max(s.curved, s.weakest) }

func (s *Scales) stiffness(r *ocp.Row) float64 {
	return s.ratio * s.level() / (s.Move[r.Output] * s.Move[r.Output])
}

func (s *Scales) proximal(i int) float64 {
	move := s.Move[s.p.States+i]
	return proximalRatio * s.level() / (move * move)
}

// Measure finds the scales at y, unless they are known.
func (s *Scales) Measure(y []float64) {
	if s.known {
		return
	}
	p := s.p
	s.measureDistances(y)
	clear(s.Move)
	for i := range p.Driven {
		s.responder.respond(s.responseTo(i), i)
		s.wanted[i] = s.wantedMove(i)
		if s.wanted[i] > 0 {
			s.addMove(i, s.wanted[i])
		}
	}
	busy := s.squares(s.Move)
	for i, wanted := range s.wanted {
		if wanted == 0 {
			s.addMove(i, s.restingMove(y, i, busy))
		}
	}
	if p.Lifted() > 0 {
		s.liftCancelled()
	}
	s.measureEnergies(y)
	for j, move := range s.Move {
		if j >= p.States+p.Driven && j < p.Size {
			move = max(move, s.least[j-p.States])
		}
		if !(move > 0) || !float.Finite(move*move) { // no input moves it, so any scale will do
			if move = s.distance[j]; !(move > 0) {
				move = 1
			}
		}
		s.Move[j] = move
	}
	if s.known, s.age = true, 0; !s.Settled {
		copy(s.unit, s.Move)
	}
}

// liftCancelled keeps the move of each lifted input and each signal above a share of the moves that it is
// made of. A response takes each kink between its pieces, which may cancel there and leave only rounding.
func (s *Scales) liftCancelled() {
	p := s.p
	lift := func(j, source int) {
		gross := ocp.Larger(s.m.Gross(source, 0, s.Move), s.m.Gross(source, p.N-1, s.Move))
		if s.Move[j] < cancelledShare*gross && float.Finite(gross) {
			s.Move[j] = cancelledShare * gross
		}
	}
	for i := p.Driven; i < p.Inputs; i++ {
		lift(p.States+i, p.Gap(i))
	}
	for j := p.Size; j < p.Outputs; j++ {
		lift(j, j)
	}
}

// noise returns the distance below which output j of y is at rest.
func (s *Scales) noise(y []float64, j int) float64 {
	return rounding*math.Abs(y[j*s.p.Stride]) + restShare*s.moved[j] + 1e-100
}

func (s *Scales) measureDistances(y []float64) {
	p := s.p
	for j := range s.distance {
		s.distance[j] = p.Range(y, j)
		if total, _ := p.Totals(j); total > 0 {
			weight, _ := p.Terms(j)
			row, target, most := p.Row(y, j, len(weight)), p.Row(p.Target, j, len(weight)), s.distance[j]
			for k, w := range weight {
				if w > 0 {
					most = ocp.Larger(most, math.Abs(row[k]-target[k]))
				}
			}
			s.distance[j] = most
		}
	}
	for i, sparse := range p.Sparse {
		if j := p.States + i; sparse && ocp.Largest(p.Row(p.L1, i, p.N)) > 0 { // its target is 0
			s.distance[j] = ocp.Larger(s.distance[j], ocp.Largest(p.Row(y, j, p.N)))
		}
	}
	for _, i := range p.Live {
		r := &p.Rows[i]
		s.distance[r.Output] = ocp.Larger(s.distance[r.Output], p.Beyond(r, y))
	}
	for j, distance := range s.distance {
		if !(distance > s.noise(y, j)) {
			s.distance[j] = 0
		}
	}
}

// responseTo returns how far each output goes for a unit step in input i.
func (s *Scales) responseTo(i int) []float64 { return s.response[i*s.p.Outputs:][:s.p.Outputs] }

// squares returns the weighted squares of some moves of the outputs.
func (s *Scales) squares(moves []float64) (sum float64) {
	for j, move := range moves {
		if weight, _ := s.p.Totals(j); weight > 0 {
			sum += weight * move * move
		}
	}
	return sum
}

// wantedMove returns the median of the moves of input i that would cover the outputs' distances, or 0 if all that it moves is at rest.
func (s *Scales) wantedMove(i int) float64 {
	sizes := s.sizes[:0]
	for j, r := range s.responseTo(i) {
		if size := s.distance[j] / r; size > 0 && float.Finite(size) {
			sizes = append(sizes, size)
		}
	}
	if len(sizes) == 0 {
		return 0
	}
	slices.Sort(sizes)
	return sizes[len(sizes)/2]
}

// restingMove returns the usual move of an input that has nothing to do. It is no further than the nearest
// limit, and costs no more than the squares of the busy inputs' moves, which would be lost beside it.
func (s *Scales) restingMove(y []float64, i int, busy float64) float64 {
	p, response := s.p, s.responseTo(i)
	move := math.Sqrt(busy / s.squares(response))
	if !(move > 0 && float.Finite(move)) {
		move = 1 // nothing else gives a scale, and one that is too small is soon widened
	}
	approach := func(room, response float64) {
		if size := room / response; size > 0 {
			move = ocp.Smaller(move, size)
		}
	}
	at := i*p.Stride + p.N - 1
	approach(p.Upper[at]-p.InputRows(y)[at], 1)
	approach(p.InputRows(y)[at]-p.Lower[at], 1)
	for _, l := range p.Live {
		r := &p.Rows[l]
		k := r.End(p.N) - 1
		approach(r.Upper[k]-y[r.Output*p.Stride+k], response[r.Output])
		approach(y[r.Output*p.Stride+k]-r.Lower[k], response[r.Output])
	}
	return move
}

// addMove adds to the outputs' usual moves their response to one of input i, which is first fitted to its limits.
func (s *Scales) addMove(i int, move float64) {
	p, width := s.p, 0.0
	lower := p.Row(p.Lower, i, p.N)
	for k, upper := range p.Row(p.Upper, i, p.N) {
		width = ocp.Larger(width, upper-lower[k])
	}
	if move = max(move, s.least[i]); width > 0 {
		move = min(move, width)
	}
	for j, r := range s.responseTo(i) {
		s.Move[j] += r * move
	}
}

func (s *Scales) measureEnergies(y []float64) {
	p, n := s.p, float64(s.p.N)
	s.weakest, s.curved, s.present, s.strongest = math.Inf(1), 0, 0, 0
	term := func(energy float64, present bool) {
		if energy > 0 && float.Finite(energy) {
			s.weakest, s.strongest = min(s.weakest, energy), s.strongest+energy
			if present {
				s.present += energy
			}
		}
	}
	final := p.FinalSlopes(y)
	for j, move := range s.Move {
		total, prices := p.Totals(j)
		weight, _ := p.Terms(j)
		row, target, pull := p.Row(y, j, len(weight)), p.Row(p.Target, j, len(weight)), 0.0
		for k := 0; k < len(weight) && total > 0; k++ {
			if weight[k] > 0 {
				pull += 2 * weight[k] * math.Abs(row[k]-target[k])
			}
		}
		if j < len(final) {
			total, pull = total+p.Final.Matrix[j*p.States+j], pull+math.Abs(final[j])
		}
		s.curved += total * move * move / n
		term((pull+total*move)*move/n, true)
		term(prices*move/n, true)
	}
	// The Hessian is no term of the cost: it grows with the multipliers, which grow with the terms.
	h := &s.m.Hessian
	for at, pair := range h.Pairs[:h.Used] {
		sum := 0.0
		for _, v := range p.Row(h.Values, at, p.N+1) {
			sum += math.Abs(v)
		}
		s.curved += sum * s.Move[pair.I] * s.Move[pair.J] / (2 * n)
	}
	if !float.Finite(s.curved) {
		s.curved = 0
	}
	for i := range p.Driven {
		term(ocp.Largest(p.Row(p.L1, i, p.N))*s.Move[p.States+i], true)
	}
	for _, i := range p.Live {
		if r := &p.Rows[i]; r.Kind == ocp.Soft {
			excess, _ := p.Worst(r, y)
			move := s.Move[r.Output]
			term(move*(ocp.Largest(r.Price)+ocp.Largest(r.Weight)*(move+2*excess)), excess > 0)
		}
	}
	if s.strongest == 0 { // there is no cost, so any unit will do
		s.weakest, s.strongest = 1, 1
	}
	s.present = max(s.present, s.weakest)
}
