package rules_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
)

// define returns what a sequence of levels costs after a long time at zero, and
// whether it is allowed, from the words of the rules.
func define(in rules.Input, u []float64) (cost float64, allowed bool) {
	const ago = 50
	u = append(make([]float64, ago), u...)
	held := func(k, stages int, same func(v float64) bool) bool {
		return !slices.ContainsFunc(u[k-stages:k], func(v float64) bool { return !same(v) })
	}
	allowed = true
	for k := ago; k < len(u); k++ {
		if u[k] == u[k-1] {
			continue
		}
		cost += in.SwitchPrice
		allowed = allowed && held(k, in.MinStay, func(v float64) bool { return v == u[k-1] })
		if u[k] == 0 {
			allowed = allowed && held(k, in.MinOn, func(v float64) bool { return v != 0 })
		}
		if u[k-1] == 0 {
			starts := 0
			for at := k - in.Within + 1; at <= k; at++ {
				if u[at] != 0 && u[at-1] == 0 {
					starts++
				}
			}
			cost += in.StartPrice
			allowed = allowed && starts <= in.MaxStarts && held(k, in.MinOff, func(v float64) bool { return v == 0 })
		}
	}
	return cost, allowed
}

// TestEveryViewOfTheRulesAgrees holds the projection, the automaton and the prices to the definition.
func TestEveryViewOfTheRulesAgrees(t *testing.T) {
	refused := 0
	for seed := range uint64(3000) {
		rng := rand.New(rand.NewPCG(seed, 1))
		in := rules.Input{
			Levels: []float64{0, 1, 2}[:2+rng.IntN(2)], SwitchPrice: rng.Float64(), StartPrice: rng.Float64(),
			MinOn: rng.IntN(4), MinOff: rng.IntN(4), MinStay: rng.IntN(3),
		}
		if seed%2 == 0 {
			in.MaxStarts, in.Within = rng.IntN(3), 1+rng.IntN(12)
		}
		u := make([]float64, 14)
		for k := range u {
			if u[k] = u[max(k-1, 0)]; rng.IntN(3) == 0 {
				u[k] = in.Levels[rng.IntN(len(in.Levels))]
			}
		}
		want, allowed := define(in, u)
		if !allowed {
			refused++
		}

		r := rules.New([]rules.Input{in}, nil, nil)
		admitted := slices.Clone(u)
		r.Admit(admitted, r.NewHistory())
		if _, ok := define(in, admitted); !ok || allowed != slices.Equal(admitted, u) {
			t.Fatalf("%+v: %v (allowed: %v) is admitted as %v", in, u, allowed, admitted)
		}

		h, rule := r.NewHistory(), &r.Inputs[0]
		phase, walked, priced, passed := r.Phase(0, h), 0.0, 0.0, true
		for k := range u {
			next, charge, ok := rule.Next(phase, rule.ModeOf(u[k]))
			phase, walked, priced, passed = next, walked+charge, priced+r.Cost(u[k:k+1], h.Previous), passed && ok
			if r.Advance(h, u[k:k+1]); passed && phase != r.Phase(0, h) {
				t.Fatalf("%+v: after %v the phase is %+v, and by the history %+v", in, u[:k+1], phase, r.Phase(0, h))
			}
		}
		if math.Abs(walked-want) > 1e-12 || math.Abs(priced-want) > 1e-12 || in.Within == 0 && passed != allowed {
			t.Fatalf("%+v: %v costs %g and %g, not %g, and passes: %v", in, u, walked, priced, want, passed)
		}
	}
	if refused < 500 || refused > 2500 {
		t.Errorf("%d of 3000 sequences break a rule, so one side is hardly tested", refused)
	}
}

func TestOneModeIsOn(t *testing.T) {
	mode := rules.Input{Levels: []float64{0, 1}, MinOn: 2}
	r := rules.New([]rules.Input{mode, mode, mode}, []rules.Group{{Inputs: []int{0, 1, 2}, Max: 1, Modes: true}}, nil)
	h := r.NewHistory()
	for _, step := range []struct {
		why       string
		ask, want []float64
	}{
		{"the largest share wins", []float64{0.3, 0.4, 0.3}, []float64{0, 1, 0}},
		{"its least time holds", []float64{1, 0, 0}, []float64{0, 1, 0}},
		{"with no wish, it stays", []float64{0, 0, math.NaN()}, []float64{0, 1, 0}},
		{"then it may change", []float64{0, 0, 1}, []float64{0, 0, 1}},
	} {
		if r.Project(step.ask, h); !slices.Equal(step.ask, step.want) {
			t.Fatalf("%s: got %v", step.why, step.ask)
		}
		r.Advance(h, step.ask)
	}
	idle := []float64{0, 0, 0}
	if r.ProjectIdle(idle, r.NewHistory()); slices.Max(idle) != 0 {
		t.Errorf("outside a plan all may be off, but got %v", idle)
	}
	for j := range r.Ranges {
		r.Ranges[j].Upper = 0.5
	}
	if r.Stuck() < 0 {
		t.Error("limits that let no mode be on are accepted")
	}
}
