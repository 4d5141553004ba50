package prox

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
)

// builder checks descriptions and gathers their terms.
type builder struct {
	sum   *penalty.Sum
	owner []string // the kind of regularizer on each coordinate
}

func (b *builder) add(kind string, of []int, t penalty.Term) error {
	for _, i := range of {
		if b.owner[i] != "" {
			return fmt.Errorf("%s and %s share coordinate %d: %w", b.owner[i], kind, i, ErrNoExactProx)
		}
		b.owner[i] = kind
	}
	b.sum.Add(t)
	return nil
}

func (b *builder) addSeparable(kind string, of []int, weight float64, weights []float64, shape penalty.Shape) error {
	weights, err := spread(kind, weight, weights, len(of), "coordinates")
	if err != nil {
		return err
	}
	return b.add(kind, of, penalty.Separable(of, weights, shape))
}

// spread returns a checked weight for each of n things.
func spread(kind string, weight float64, weights []float64, n int, things string) ([]float64, error) {
	switch {
	case weights == nil:
		return slices.Repeat([]float64{weight}, n), checkSize(kind, "weight", weight)
	case weight != 0:
		return nil, fmt.Errorf("%s has both Weight and Weights; set one", kind)
	case len(weights) != n:
		return nil, fmt.Errorf("%s has %d weights for %d %s", kind, len(weights), n, things)
	}
	for i, w := range weights {
		if !isSize(w) {
			return nil, checkSize(kind, fmt.Sprintf("weight %d", i), w)
		}
	}
	return slices.Clone(weights), nil
}

func isSize(v float64) bool { return v >= 0 && !math.IsInf(v, 1) }

func checkSize(kind, field string, v float64) error {
	if !isSize(v) {
		return fmt.Errorf("%s %s is %v; it must be finite and not negative", kind, field, v)
	}
	return nil
}

// pick returns the coordinates at the given places of of; nil picks them all.
func pick(of, places []int) ([]int, error) {
	if places == nil {
		return of, nil
	}
	if len(places) == 0 {
		return nil, errors.New("it has no coordinates")
	}
	picked := make([]int, len(places))
	for k, place := range places {
		if place < 0 || place >= len(of) {
			return nil, fmt.Errorf("coordinate %d is outside 0 to %d", place, len(of)-1)
		}
		picked[k] = of[place]
	}
	if len(slices.Compact(slices.Sorted(slices.Values(places)))) < len(places) {
		return nil, errors.New("it lists a coordinate twice")
	}
	return picked, nil
}

func (r L1) addTo(b *builder, of []int) error {
	return b.addSeparable("L1", of, r.Weight, r.Weights, penalty.Abs{})
}

func (r L0) addTo(b *builder, of []int) error {
	return b.addSeparable("L0", of, r.Weight, r.Weights, penalty.Count{})
}

func (r LHalf) addTo(b *builder, of []int) error {
	return b.addSeparable("LHalf", of, r.Weight, r.Weights, penalty.Root{})
}

func (r MCP) addTo(b *builder, of []int) error {
	if err := checkSize("MCP", "shape", r.Shape); err != nil {
		return err
	}
	return b.addSeparable("MCP", of, r.Weight, r.Weights, penalty.Folded{Flat: cmp.Or(r.Shape, 3)})
}

func (r SCAD) addTo(b *builder, of []int) error {
	shape := cmp.Or(r.Shape, 3.7)
	if !isSize(shape) || shape <= 1 {
		return fmt.Errorf("SCAD shape is %v; it must be finite and above 1", shape)
	}
	return b.addSeparable("SCAD", of, r.Weight, r.Weights, penalty.Folded{Bend: 1, Flat: shape})
}

func (r GroupL2) addTo(b *builder, of []int) error {
	groups := r.Groups
	if groups == nil {
		groups = [][]int{nil}
	}
	weights, err := spread("GroupL2", r.Weight, r.Weights, len(groups), "groups")
	if err != nil {
		return err
	}
	for g, places := range groups {
		members, err := pick(of, places)
		if err == nil && weights[g] > 0 {
			err = b.add("GroupL2", members, penalty.Group(members, weights[g]))
		}
		if err != nil {
			return fmt.Errorf("GroupL2 group %d: %w", g, err)
		}
	}
	return nil
}

func (r Box) addTo(b *builder, of []int) error {
	if r.Lower != nil && len(r.Lower) != len(of) {
		return fmt.Errorf("%d lower bounds for %d coordinates", len(r.Lower), len(of))
	}
	if r.Upper != nil && len(r.Upper) != len(of) {
		return fmt.Errorf("%d upper bounds for %d coordinates", len(r.Upper), len(of))
	}
	lower, upper := b.sum.Bounds()
	for k, i := range of {
		if r.Lower != nil {
			lower[i] = max(lower[i], r.Lower[k])
		}
		if r.Upper != nil {
			upper[i] = min(upper[i], r.Upper[k])
		}
		if !(lower[i] <= upper[i]) || math.IsInf(lower[i], 1) || math.IsInf(upper[i], -1) {
			return fmt.Errorf("the bounds [%v, %v] of coordinate %d hold no number", lower[i], upper[i], i)
		}
	}
	return nil
}

func (r Ball) addTo(b *builder, of []int) error {
	if err := checkSize("Ball", "radius", r.Radius); err != nil {
		return err
	}
	return b.add("Ball", of, penalty.Ball(of, r.Radius))
}

func (r Cardinality) addTo(b *builder, of []int) error {
	if r.Max < 0 {
		return fmt.Errorf("the Cardinality max is %d; it must not be negative", r.Max)
	}
	return b.add("Cardinality", of, penalty.Cardinality(of, r.Max))
}

func (r Levels) addTo(b *builder, of []int) error {
	if len(r.Values) == 0 {
		return errors.New("the list of Levels is empty")
	}
	for k, v := range r.Values {
		if !isSize(math.Abs(v)) {
			return fmt.Errorf("level %d is %v; it must be finite", k, v)
		}
	}
	values := slices.Compact(slices.Sorted(slices.Values(r.Values)))
	return b.addSeparable("Levels", of, 1, nil, &penalty.Levels{Values: values})
}

func (Modes) addTo(b *builder, of []int) error { return b.add("Modes", of, penalty.Modes(of)) }

func (r DeadZone) addTo(b *builder, of []int) error {
	if err := checkSize("DeadZone", "min", r.Min); err != nil {
		return err
	}
	return b.addSeparable("DeadZone", of, r.Min, nil, penalty.Gap{})
}

func (r Custom) addTo(b *builder, of []int) error {
	if r.Value == nil || r.Prox == nil {
		return errors.New("a Custom regularizer needs both Value and Prox")
	}
	return b.add("Custom", of, penalty.Custom(of, r.Value, r.Prox, r.Convex))
}

func (r Blocks) addTo(b *builder, of []int) error {
	for k, block := range r {
		members, err := pick(of, block.Of)
		if err == nil && block.Kind != nil {
			err = block.Kind.addTo(b, members)
		}
		if err != nil {
			return fmt.Errorf("block %d: %w", k, err)
		}
	}
	return nil
}
