package mpc

import (
	"errors"
	"math"
	"reflect"
	"slices"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/solver/switching/rules"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

// mostStarts bounds the count in a limit on starts, since the time of each is kept.
const mostStarts = 1000

// Switching restrains an input that has levels, or that is either off or on. Off is
// zero, or the level nearest to zero. A switch is a change of level, or between off
// and on, and a start is a change from off to on.
type Switching struct {
	Name string
	// Price is paid for each switch.
	Price float64
	// MinOn and MinOff are the least numbers of steps that the input stays on and off.
	MinOn, MinOff int
	// MinStay is the least number of steps that it stays at any one level.
	MinStay int
	// StartPrice is paid for each start, on top of Price.
	StartPrice float64
	// MaxStarts limits how often it starts. The zero value is no limit.
	MaxStarts StartLimit
}

// StartLimit allows Count starts in any run of Within steps, past ones included.
type StartLimit struct{ Count, Within int }

// rulebook is Config.Regularizers and Config.Switching, sorted by input.
type rulebook struct {
	inputs    []rules.Input
	groups    []rules.Group
	penalties []rules.Penalty
	sums      []modeSum // their groups come first
	switches  bool      // there is more than l1 prices
	last      []int     // for each input, the last regularizer on it
}

// regularizers checks Config.Regularizers and Config.Switching.
func (c *checker) regularizers(cfg Config) {
	book := c.rulebook(cfg)
	if len(c.errs) > 0 || !book.switches {
		return
	}
	c.withSwitching(cfg)
	if i := book.rules(cfg).Stuck(); i >= 0 {
		c.fail("Regularizers", book.last[i], "no value within the limits of `%s` obeys the regularizers on it", cfg.Model.Inputs()[i])
	}
}

func (c *checker) rulebook(cfg Config) *rulebook {
	n := len(cfg.Model.Inputs())
	book := &rulebook{inputs: make([]rules.Input, n), last: make([]int, n)}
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
	c.restraints(cfg, book)
	book.sums = findModeSums(cfg, book.inputs)
	for at, sum := range book.sums {
		book.groups = slices.Insert(book.groups, at, rules.Group{Inputs: sum.inputs, Max: 1, Modes: true})
	}
	return book
}

// restraints enters Config.Switching.
func (c *checker) restraints(cfg Config, book *rulebook) {
	seen := map[string]bool{}
	for i, s := range cfg.Switching {
		v, ok := c.lookup("Switching", i, s.Name, model.Input)
		c.once(seen, "Switching", i, s.Name)
		switch most := s.MaxStarts; {
		case !(s.Price >= 0) || !float.Finite(s.Price):
			c.fail("Switching", i, "the price of switching `%s` must be finite and not negative, not %g", s.Name, s.Price)
		case !(s.StartPrice >= 0) || !float.Finite(s.StartPrice):
			c.fail("Switching", i, "the price of starting `%s` must be finite and not negative, not %g", s.Name, s.StartPrice)
		case min(s.MinOn, s.MinOff) < 0 || max(s.MinOn, s.MinOff) > maxHorizon:
			c.fail("Switching", i, "the least on and off times of `%s` must be from 0 to %d steps, not %d and %d", s.Name, maxHorizon, s.MinOn, s.MinOff)
		case s.MinStay < 0 || s.MinStay > maxHorizon:
			c.fail("Switching", i, "the least stay of `%s` must be from 0 to %d steps, not %d", s.Name, maxHorizon, s.MinStay)
		case most != StartLimit{} && (most.Count < 0 || most.Count > mostStarts || most.Within < 1 || most.Within > maxHorizon):
			c.fail("Switching", i, "the limit on starts of `%s` must be a count from 0 to %d within 1 to %d steps, not %d within %d",
				s.Name, mostStarts, maxHorizon, most.Count, most.Within)
		case ok:
			in := &book.inputs[v.Index]
			in.SwitchPrice, in.StartPrice, book.switches = s.Price, s.StartPrice, true
			in.MinOn, in.MinOff, in.MinStay, in.MaxStarts, in.Within = s.MinOn, s.MinOff, s.MinStay, most.Count, most.Within
		}
	}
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
		b.confine(of, kind.Values)
	case prox.Modes:
		b.confine(of, []float64{0, 1})
		b.groups = append(b.groups, rules.Group{Inputs: of, Max: 1, Modes: true})
	case prox.Box:
		for i, j := range of {
			box := [2]float64{entry(kind.Lower, i, math.Inf(-1)), entry(kind.Upper, i, math.Inf(1))}
			if known := b.inputs[j].Box; known != nil {
				box = [2]float64{max(box[0], known[0]), min(box[1], known[1])}
			}
			b.inputs[j].Box = &box
		}
	case prox.Cardinality:
		b.groups = append(b.groups, rules.Group{Inputs: of, Max: kind.Max})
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
		b.penalties = append(b.penalties, rules.Penalty{Inputs: of, Operator: operator})
	}
	b.switches = true
	return nil
}

// confine leaves each of some inputs those of its levels that are among values.
func (b *rulebook) confine(of []int, values []float64) {
	for _, j := range of {
		known := b.inputs[j].Levels
		b.inputs[j].Levels = slices.DeleteFunc(slices.Clone(values), func(v float64) bool {
			return known != nil && !slices.Contains(known, v)
		})
	}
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

// rules returns the book's rules, under the configured limits. The sums are not yet modes.
func (b *rulebook) rules(cfg Config) *rules.Rules {
	r, inputs := rules.New(b.inputs, b.groups, b.penalties), cfg.Model.Inputs()
	for _, l := range cfg.Limits {
		if i := slices.Index(inputs, l.Name); i >= 0 && !l.Soft() {
			r.Ranges[i].Lower, r.Ranges[i].Upper = l.Min, l.Max
		}
	}
	for _, l := range cfg.RateLimits {
		if i := slices.Index(inputs, l.Name); i >= 0 {
			r.Ranges[i].Down, r.Ranges[i].Up = l.Min, l.Max
		}
	}
	for g := range b.sums {
		r.Groups[g].Lift()
	}
	return r
}
