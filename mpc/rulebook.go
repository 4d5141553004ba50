package mpc

import (
	"errors"
	"math"
	"reflect"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/switching/pattern"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

// rulebook is Config.Regularizers and Config.Switching, sorted by input.
type rulebook struct {
	inputs    []pattern.Input
	groups    []pattern.Cardinality
	penalties []pattern.Penalty
	switches  bool  // there is more than l1 prices
	last      []int // for each input, the last regularizer on it
}

// regularizers checks Config.Regularizers and Config.Switching.
func (c *checker) regularizers(cfg Config) {
	book := c.rulebook(cfg)
	if len(c.errs) > 0 || !book.switches {
		return
	}
	if i := book.rules(cfg).Stuck(); i >= 0 {
		c.fail("Regularizers", book.last[i], "no value within the limits of `%s` obeys the regularizers on it", cfg.Model.Inputs()[i])
	}
}

func (c *checker) rulebook(cfg Config) *rulebook {
	n := len(cfg.Model.Inputs())
	book := &rulebook{inputs: make([]pattern.Input, n), last: make([]int, n)}
	for i, r := range cfg.Regularizers {
		faults, seen, of := len(c.errs), map[string]bool{}, []int(nil)
		for _, name := range r.Of {
			v, _ := c.lookup("Regularizers", i, name, model.Input)
			c.once(seen, "Regularizers", i, name)
			of = append(of, v.Index)
		}
		if len(r.Of) == 0 {
			c.fail("Regularizers", i, "it names no input")
			continue
		}
		_, err := prox.New(r.Kind, len(of))
		if c.note("Regularizers", i, err); len(c.errs) > faults {
			continue
		}
		c.note("Regularizers", i, book.add(r.Kind, of))
		for _, j := range of {
			book.last[j] = i
		}
	}
	seen := map[string]bool{}
	for i, s := range cfg.Switching {
		v, ok := c.lookup("Switching", i, s.Name, model.Input)
		c.once(seen, "Switching", i, s.Name)
		switch {
		case !(s.Price >= 0) || !float.Finite(s.Price):
			c.fail("Switching", i, "the price of switching `%s` must be finite and not negative, not %g", s.Name, s.Price)
		case min(s.MinOn, s.MinOff) < 0 || max(s.MinOn, s.MinOff) > maxHorizon:
			c.fail("Switching", i, "the least on and off times of `%s` must be from 0 to %d steps, not %d and %d", s.Name, maxHorizon, s.MinOn, s.MinOff)
		case ok:
			in := &book.inputs[v.Index]
			in.SwitchPrice, in.MinOn, in.MinOff, book.switches = s.Price, s.MinOn, s.MinOff, true
		}
	}
	return book
}

var errTwoPenalties = errors.New("an input can be under only one l1/2, MCP, SCAD, group, ball or custom regularizer: two have no exact prox")

// add enters a regularizer that prox has found sound.
func (b *rulebook) add(kind prox.Regularizer, of []int) error {
	if v := reflect.ValueOf(kind); v.Kind() == reflect.Pointer {
		kind, _ = v.Elem().Interface().(prox.Regularizer)
	}
	switch kind := kind.(type) {
	case nil:
		return nil
	case prox.Blocks:
		return b.addBlocks(kind, of)
	case prox.L1:
		for i, j := range of {
			b.inputs[j].L1 += entry(kind.Weights, i, kind.Weight)
		}
		return nil
	case prox.L0:
		for i, j := range of {
			b.inputs[j].L0 += entry(kind.Weights, i, kind.Weight)
		}
	case prox.DeadZone:
		for _, j := range of {
			b.inputs[j].DeadZone = max(b.inputs[j].DeadZone, kind.Min)
		}
	case prox.Levels:
		for _, j := range of {
			known := b.inputs[j].Levels
			b.inputs[j].Levels = slices.DeleteFunc(slices.Clone(kind.Values), func(v float64) bool {
				return known != nil && !slices.Contains(known, v)
			})
		}
	case prox.Box:
		for i, j := range of {
			box := [2]float64{entry(kind.Lower, i, math.Inf(-1)), entry(kind.Upper, i, math.Inf(1))}
			if known := b.inputs[j].Box; known != nil {
				box = [2]float64{max(box[0], known[0]), min(box[1], known[1])}
			}
			b.inputs[j].Box = &box
		}
	case prox.Cardinality:
		b.groups = append(b.groups, pattern.Cardinality{Inputs: of, Max: kind.Max})
	default:
		for _, p := range b.penalties {
			if slices.ContainsFunc(of, func(j int) bool { return slices.Contains(p.Inputs, j) }) {
				return errTwoPenalties
			}
		}
		operator, err := prox.New(kind, len(of))
		if err != nil {
			return err
		}
		b.penalties = append(b.penalties, pattern.Penalty{Inputs: of, Operator: operator})
	}
	b.switches = true
	return nil
}

func (b *rulebook) addBlocks(blocks prox.Blocks, of []int) error {
	for _, block := range blocks {
		part := of
		if block.Of != nil {
			part = nil
			for _, i := range block.Of {
				part = append(part, of[i])
			}
		}
		if err := b.add(block.Kind, part); err != nil {
			return err
		}
	}
	return nil
}

// entry returns values[i], or the fallback if there are no values.
func entry(values []float64, i int, fallback float64) float64 {
	if values == nil {
		return fallback
	}
	return values[i]
}

// rules returns the book's rules, under the configured limits.
func (b *rulebook) rules(cfg Config) *pattern.Rules {
	rules, inputs := pattern.NewRules(b.inputs, b.groups, b.penalties), cfg.Model.Inputs()
	for _, l := range cfg.Limits {
		if i := slices.Index(inputs, l.Name); i >= 0 && l.Price == 0 {
			rules.Ranges[i].Lower, rules.Ranges[i].Upper = l.Min, l.Max
		}
	}
	for _, l := range cfg.RateLimits {
		if i := slices.Index(inputs, l.Name); i >= 0 {
			rules.Ranges[i].Down, rules.Ranges[i].Up = l.Min, l.Max
		}
	}
	return rules
}
