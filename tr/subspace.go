package tr

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// face is the smooth piece of the subproblem that a point lies on.
type face struct {
	*penalty.Face
	at   *point
	free []int // the coordinates strictly inside it
}

// effort bounds the work of the subspace solver.
type effort struct {
	rounds, passes int     // proximal-gradient steps, and Newton steps after each
	share          float64 // a round that adds less than this share of the gain is the last
	moves, tries   int     // changes of support, and the candidates of each kind for one change
}

// subspace is the default inner solver. A proximal-gradient step picks a face,
// and Newton steps minimize along it. For a nonconvex h, a search over
// neighbouring supports follows.
type subspace struct {
	*subproblem
	effort
	face      face
	next      *point
	direction []float64
	search    *search // nil for a convex h
}

func newSubspace(q *subproblem) *subspace {
	n := len(q.scale)
	s := &subspace{
		subproblem: q, next: newPoint(n), direction: make([]float64, n),
		face: face{Face: q.shape, free: make([]int, 0, n)},
		// A model that is only roughly right is not worth solving exactly.
		effort: effort{rounds: 20, passes: 3, share: 1e-2, moves: 2, tries: 1},
	}
	if _, dense := q.curvature.(*gaussNewton); dense {
		s.effort = effort{rounds: 200, passes: 2*n + 10, share: 1e-6, moves: 2*n + 10, tries: 12}
	}
	if !q.h.Convex() {
		s.search = newSearch(s)
	}
	return s
}

// minimize settles p on a face, and then looks for a better face.
func (s *subspace) minimize(p *point) {
	s.settle(p)
	if s.search != nil {
		s.search.improve(p)
	}
}

// settle alternates Newton steps with proximal-gradient steps, whose length
// follows the curvature along the last one.
func (s *subspace) settle(p *point) {
	safe := s.safeStep()
	step := safe
	s.descend(p)
	for range s.rounds {
		before := p.value
		for s.proxStep(s.next, p.z, p.gradient, step); s.next.value >= p.value && step > safe; {
			step = max(step/4, safe)
			s.proxStep(s.next, p.z, p.gradient, step)
		}
		if s.next.value >= p.value || s.run.Interrupted() != Running {
			return
		}
		squares, bend := 0.0, 0.0
		for i, d := range s.scale {
			move := s.next.z[i] - p.z[i]
			squares += d * d * move * move
			bend += move * (s.next.gradient[i] - p.gradient[i])
		}
		if step *= 4; bend > 0 {
			step = float.Clip(squares/bend, safe, 1e6*safe)
		}
		p.swap(s.next)
		if s.descend(p); before-p.value <= s.share*math.Abs(p.value) {
			return
		}
	}
}

// descend minimizes along the face of p. Coordinates that reach its edge stay there.
func (s *subspace) descend(p *point) {
	for range s.passes {
		if !s.findFace(p) {
			return
		}
		s.curvature.newton(s.direction, &s.face)
		before, edge := p.value, s.firstEdge(p)
		if !s.lineSearch(p, edge) {
			return
		}
		if edge > 1 && (!s.face.Curved || before-p.value <= s.share*math.Abs(p.value)) {
			return
		}
	}
}

// findFace reports whether any coordinate of p is free.
func (s *subspace) findFace(p *point) bool {
	f := &s.face
	s.h.Face(f.Face, p.z, p.gradient)
	f.at, f.free = p, f.free[:0]
	for i, z := range p.z {
		f.Lower[i], f.Upper[i] = float.Clip(f.Lower[i], s.lower[i], z), float.Clip(f.Upper[i], z, s.upper[i])
		if f.Lower[i] < z && z < f.Upper[i] {
			f.free = append(f.free, i)
		}
	}
	return len(f.free) > 0
}

// firstEdge is the multiple of the direction at which a coordinate first
// leaves the face, rounded up so that it does.
func (s *subspace) firstEdge(p *point) float64 {
	edge := math.Inf(1)
	for _, i := range s.face.free {
		if d := s.direction[i]; d > 0 {
			edge = min(edge, (s.face.Upper[i]-p.z[i])/d)
		} else if d < 0 {
			edge = min(edge, (s.face.Lower[i]-p.z[i])/d)
		}
	}
	return edge * (1 + 1e-12)
}

// lineSearch backs off along the direction, bent by the edges of the face,
// until the value falls. It does not skip the first edge, up to which a quadratic must fall.
func (s *subspace) lineSearch(p *point, edge float64) bool {
	const bentTries, tries = 4, 8
	f, t := &s.face, 1.0
	for try := range tries {
		copy(s.next.z, p.z)
		for _, i := range f.free {
			s.next.z[i] = float.Clip(p.z[i]+t*s.direction[i], f.Lower[i], f.Upper[i])
		}
		s.h.Retract(s.next.z, s.lower, s.upper)
		if s.region != TwoNorm || s.distance(s.next.z, TwoNorm) <= s.radius*(1+1e-12) {
			if s.evaluate(s.next); s.next.value < p.value {
				p.swap(s.next)
				return true
			}
		}
		switch {
		case t > edge && (try == bentTries || t/3 < edge):
			t = edge
		case t > edge || f.Curved:
			t /= 3
		default:
			return false
		}
	}
	return false
}
