package problem

import (
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/prox"
)

var regularizerKinds = []string{"l1", "l0", "lhalf", "mcp", "scad", "groupl2", "box", "ball", "cardinality", "levels", "modes", "deadzone"}

// regularizer reads one item of a `regularizers` list, whose names must be of the given kinds.
// The kind is nil after an error.
func (r *reader) regularizer(n *node, kinds ...model.Kind) (of []string, kind prox.Regularizer) {
	before := len(r.errs)
	s := r.section(n, "a regularizer")
	name := s.need("kind")
	names := r.nameList(s.need("of"))
	for _, item := range names {
		if _, ok := r.variable(item, kinds...); ok && slices.Contains(of, item.Text) {
			r.errorf(item, "%s is listed twice", quote(item.Text))
		}
		if !r.full() {
			of = append(of, item.Text)
		}
	}
	if list := n.Get("of"); list != nil && len(list.Items) == 0 && (list.Kind == yamltree.List || list.Kind == yamltree.Null) {
		r.errorf(list, "`of` names nothing")
	}
	r.choice(name, regularizerKinds...)
	if name == nil || !slices.Contains(regularizerKinds, name.Text) {
		// With no kind, there is no telling which of the other keys belong.
		s.keys = append(s.keys, "weight", "weights", "shape", "lower", "upper", "radius", "max", "values", "min")
		s.done()
		return of, nil
	}
	s.title = "a regularizer of kind " + name.Text
	kind = r.regularizerOf(name.Text, s, len(names))
	s.done()
	if len(r.errs) > before || len(of) == 0 || slices.ContainsFunc(n.Pairs, func(p yamltree.Pair) bool { return p.Value.Kind == yamltree.Invalid }) {
		return of, nil
	}
	if _, err := prox.New(kind, len(of)); err != nil {
		r.errorf(n, "%s", strings.TrimPrefix(err.Error(), "prox: "))
		return of, nil
	}
	return of, kind
}

func (r *reader) regularizerOf(kind string, s *section, size int) prox.Regularizer {
	switch kind {
	case "l1":
		weight, weights := r.weights(s, size)
		return prox.L1{Weight: weight, Weights: weights}
	case "l0":
		weight, weights := r.weights(s, size)
		return prox.L0{Weight: weight, Weights: weights}
	case "lhalf":
		weight, weights := r.weights(s, size)
		return prox.LHalf{Weight: weight, Weights: weights}
	case "mcp":
		weight, weights := r.weights(s, size)
		return prox.MCP{Weight: weight, Weights: weights, Shape: r.positive(s.get("shape"), 0)}
	case "scad":
		weight, weights := r.weights(s, size)
		shape := r.bounded(s.get("shape"), 0, "above 1", func(v float64) bool { return v > 1 })
		return prox.SCAD{Weight: weight, Weights: weights, Shape: shape}
	case "groupl2":
		return prox.GroupL2{Weight: r.nonnegative(s.need("weight"), 0)}
	case "box":
		side := func(n *node, _ float64) float64 { value, _ := r.extended(n); return value }
		return prox.Box{Lower: r.perName(s.get("lower"), size, side), Upper: r.perName(s.get("upper"), size, side)}
	case "ball":
		return prox.Ball{Radius: r.nonnegative(s.need("radius"), 0)}
	case "cardinality":
		return prox.Cardinality{Max: r.count(s.need("max"), 0, 0, maxCount)}
	case "modes":
		return prox.Modes{}
	case "levels":
		return prox.Levels{Values: r.levels(s.need("values"))}
	}
	return prox.DeadZone{Min: r.nonnegative(s.need("min"), 0)}
}

// switching reads the restraints on inputs that switch.
func (r *reader) switching(c *mpc.Config, n *node) {
	for _, p := range r.pairs(n) {
		r.variable(p.Key, model.Input)
		s := r.section(p.Value, "the switching of "+quote(p.Key.Text))
		r.mark("mpc", "Switching", len(c.Switching), p.Key)
		c.Switching = append(c.Switching, mpc.Switching{
			Name:       p.Key.Text,
			Price:      r.nonnegative(s.get("price"), 0),
			StartPrice: r.nonnegative(s.get("start_price"), 0),
			MinOn:      r.count(s.get("min_on"), 0, 0, maxCount),
			MinOff:     r.count(s.get("min_off"), 0, 0, maxCount),
			MinStay:    r.count(s.get("min_stay"), 0, 0, maxCount),
			MaxStarts:  r.maxStarts(s.get("max_starts")),
		})
		s.done()
	}
}

func (r *reader) maxStarts(n *node) mpc.StartLimit {
	if n == nil {
		return mpc.StartLimit{}
	}
	s := r.section(n, "`max_starts`")
	most := mpc.StartLimit{Count: r.count(s.need("count"), 0, 0, maxCount), Within: r.count(s.need("within"), 1, 1, maxCount)}
	s.done()
	return most
}

// levels reads distinct numbers. A repeat is how [0,5,1,5] shows that it was meant as two.
func (r *reader) levels(n *node) []float64 {
	seen := map[string]bool{}
	return r.numbers(n, func(item *node, fallback float64) float64 {
		if seen[item.Text] && item.Kind == yamltree.Scalar {
			r.errorf(item, "the level %s is listed twice; if there is a decimal comma, write a point", quote(item.Text))
		}
		seen[item.Text] = true
		return r.number(item, fallback)
	})
}

// weights reads one weight for all, or one for each name.
func (r *reader) weights(s *section, size int) (float64, []float64) {
	each := s.get("weights")
	if each == nil {
		return r.nonnegative(s.need("weight"), 0), nil
	}
	if one := s.get("weight"); one != nil {
		r.errorf(one, "give `weight` or `weights`, not both")
	}
	return 0, r.perName(each, size, r.nonnegative)
}

// perName reads a list with a number for each name under `of`.
func (r *reader) perName(n *node, size int, read func(*node, float64) float64) []float64 {
	values := r.numbers(n, read)
	if n != nil && (n.Kind == yamltree.List || n.Kind == yamltree.Null) && len(values) != size {
		r.errorf(n, "%s needs one number for each name under `of`: %d, not %d", subject(n), size, len(values))
	}
	return values
}
