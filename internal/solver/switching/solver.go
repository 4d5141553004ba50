package switching

import (
	"github.com/proxmpc/proxmpc/internal/solver/starts"
	"github.com/proxmpc/proxmpc/internal/solver/switching/pattern"
)

// Rules are what switching inputs must obey and pay.
type Rules struct {
	*pattern.Rules
	History pattern.History // before stage 0; read afresh by each solve
	Rates   []int           // the outputs whose limits restate the rules' rates
	Effort  float64         // scales the search's budget
}

// Solver plans switching inputs.
type Solver struct {
	*starts.Solver
	Rules *Rules
}

// Obey moves the inputs u of one stage, after the given history, to nearby ones
// that obey the rules and the present limits.
func (s *Solver) Obey(u []float64, history pattern.History) {
	p := s.Problem
	for i := range s.Rules.Ranges {
		at := i*p.Stride + p.End
		s.Rules.Ranges[i].Lower, s.Rules.Ranges[i].Upper = p.Lower[at], p.Upper[at]
	}
	s.Rules.Project(u, history)
}
