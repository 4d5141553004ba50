package switching

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/switching/beam"
	"github.com/proxmpc/proxmpc/internal/solver/switching/lq"
)

// pass is the settings of one beam search. No estimate of the cost ahead suits every
// problem, so passes differ in how far they trust it.
type pass struct {
	width     int // for one input that is on or off
	stiffness float64
	scouts    float64
	pull      float64
	whole     bool // cut off nothing by an estimate that is no bound
}

// The narrow pass gives the first round an incumbent to cut nodes off by. Each round
// has one of the others, and later rounds have them again at twice the width.
var (
	narrowPass = pass{width: 12, stiffness: 0.3}
	passes     = [...]pass{
		{width: 128, stiffness: 1, scouts: 0.3},
		{width: 256, scouts: 0.8},
		{width: 512, stiffness: 0.2, scouts: 0.4},
		{width: 256, scouts: 0.1, pull: 0.01},
	}
)

const (
	// mostNodes bounds the width times the horizon, and so the memory, in the first rounds.
	mostNodes = 1 << 18
	// widthPerStage bounds the width of a first round on a plant that is nearly linear.
	widthPerStage = 4
	// A plant is curved if its model misses a step of the incumbent by curvedMiss of a state's scale.
	curvedMiss = 0.02
	// mixedShare is the share of the width that a problem with continuous inputs gets.
	mixedShare = 0.25
	// An estimate that is no bound may pass the incumbent by cutoffMargin of that one's lead over the guide.
	cutoffMargin = 0.5
)

// passOf returns the pass of a round.
func (s *Solver) passOf(round int) pass {
	p := passes[(round+s.solves)%len(passes)] // successive solves look at the same hours in different ways
	if p.width = passes[round%len(passes)].width; round >= len(passes) {
		p.width = 512 << (round - len(passes) + 1)
	}
	p.width = max(int(float64(p.width)*s.breadth), narrowPass.width)
	return p
}

// breadthOf returns the share of a pass's width that a problem gets: less where a node
// has more children, or a child takes more work.
func (s *Solver) breadthOf() float64 {
	children := 1.0
	for i := range s.rules.Inputs {
		children *= float64(len(s.rules.Inputs[i].Modes))
	}
	for _, g := range s.rules.Groups {
		if g.Modes {
			children *= float64(len(g.Inputs)) / math.Pow(2, float64(len(g.Inputs)))
		}
	}
	share := math.Sqrt(2 / min(max(children, 2), 256))
	if !s.discrete {
		share *= mixedShare
	}
	return min(share, mostNodes/512/float64(s.Problem.Horizon))
}

// curved reports whether the guide's model is a poor one as far away as the incumbent is.
func (s *Solver) curved() bool {
	p, m := s.Problem, s.model
	for k := 0; k < p.N && !s.Shooter.LinearStep; k++ {
		d := s.z[:m.States+m.Inputs]
		for j := range d {
			d[j] = s.incumbent.y[j*p.Stride+k] - s.guide[j*p.Stride+k]
		}
		for j := range m.States {
			stage := &m.Stages[k]
			miss := s.incumbent.y[j*p.Stride+k+1] - stage.Value[j] - linalg.Dot(d, m.Row(stage.Jacobian, j))
			if m.Scale[j] > 0 && !(math.Abs(miss) <= curvedMiss*m.Scale[j]) {
				return true
			}
		}
	}
	return false
}

// forward runs a beam search about the guide that the model holds, and tries its
// best plans. It reports whether a wider one would find nothing more.
func (s *Solver) forward(with pass, tries int) (complete bool) {
	p, best := s.Problem, &s.incumbent
	caution := lq.Caution{Stiffness: with.stiffness}
	if best.violation > 0 && s.passes > 0 && s.outcome.Status != ocp.Infeasible {
		// Every plan near the guide has run into a dead end, so feasibility comes first.
		caution = lq.Caution{Stiffness: float64(s.passes), Shy: true}
	}
	s.passes++
	s.model.Respond(caution)
	s.beamProblem = beam.Problem{
		Start: s.Start, History: s.History, Incumbent: best.inputs, Stop: s.late,
		Width: with.width, Scouts: with.scouts, Cutoff: math.Inf(1), Tolerated: best.violation * (1 + 1e-6),
	}
	if best.violation == 0 {
		s.beamProblem.Pull = with.pull
	}
	// The estimate is a bound only for a convex problem, and with no stiffness.
	exact := caution.Stiffness == 0 && !math.IsNaN(s.bound) && p.Lifted() == 0
	if best.violation == 0 && s.discrete && (s.Shooter.Affine || !with.whole && !s.curved()) {
		gap := p.Change(s.guide, best.y) + best.charges
		if s.beamProblem.Cutoff = gap + s.negligible(); !exact {
			s.beamProblem.Cutoff += cutoffMargin * math.Abs(gap)
		}
	}
	result := s.beam.Run(&s.beamProblem)
	for rank := 0; rank < result.Plans && tries > 0 && !s.late(); rank++ {
		inputs := s.proposal[:p.N*p.Driven]
		if s.beam.Plan(inputs, nil, rank); !s.isNew(inputs) {
			if s.discrete {
				break
			}
			continue
		}
		tries--
		if s.scatter(s.Reference, inputs); !s.discrete {
			s.beam.Plan(inputs, s.states, rank)
			for k := range p.N + 1 {
				p.SetColumn(s.Reference, 0, k, s.states[k*p.States:][:p.States])
			}
		}
		s.admit()
		s.try()
	}
	s.exhausted = s.exhausted || result.Exact && (s.beamProblem.Cutoff > math.MaxFloat64 || exact)
	return result.Complete
}
