package transport

import (
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/record"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
)

// columns says what a plant's record holds beside its measurements and inputs.
type columns struct {
	record.Layout
	outside, targets, learned []model.Variable
	row                       record.Row
}

func newColumns(s *setup, shadow bool) *columns {
	m := s.config.Control.Model
	c := &columns{Layout: record.Layout{Inputs: s.inputs, Channels: s.channels, Others: slices.Concat(m.States(), m.Signals())}}
	for _, o := range s.config.Control.Outside {
		v, _ := m.Lookup(o.Name) // the loop has found it
		c.outside = append(c.outside, v)
	}
	for _, v := range variables(m) {
		if hasTarget(s.loop.Controller(), v) {
			c.targets, c.Notes = append(c.targets, v), append(c.Notes, "target."+m.Name(v))
		}
	}
	if f := s.loop.Filter(); f != nil {
		for _, name := range m.States() {
			c.Notes = append(c.Notes, "estimate."+name)
		}
		for _, v := range f.Learned() {
			if name := m.Name(v); name != "" { // the disturbances of offset-free control are not the model's
				c.learned, c.Notes = append(c.learned, v), append(c.Notes, "estimate."+name)
			}
		}
	}
	if shadow {
		for _, name := range s.inputs {
			c.Notes = append(c.Notes, "shadow."+name)
		}
	}
	return c
}

// record adds a measurement, and what came of it, to the plant's record. The caller holds mu.
func (p *plant) record(s *wire.Sample, arrived time.Time, inputs []float64, status string) {
	if p.recorder == nil {
		return
	}
	c, control, row := p.columns, p.loop.Controller(), &p.columns.row
	row.CopyFrom(s)
	row.Wall, row.Mode, row.Status, row.Inputs, row.Notes = arrived, p.mode(), status, inputs, row.Notes[:0]
	for i, v := range c.outside {
		if at := len(p.channels) - len(c.outside) + i; !row.Present[at] {
			row.Values[at], row.Present[at] = control.Target(v, s.T), true
		}
	}
	for _, v := range c.targets {
		row.Notes = append(row.Notes, control.Target(v, s.T))
	}
	if f := p.loop.Filter(); f != nil {
		from := len(row.Notes)
		row.Notes = append(row.Notes, p.loop.State()...)
		for _, v := range c.learned {
			row.Notes = append(row.Notes, f.Value(v))
		}
		if now, _ := p.loop.Time(); now != s.T { // the filter had no time for this one
			for i := range row.Notes[from:] {
				row.Notes[from+i] = math.NaN()
			}
		}
	}
	if p.shadow != nil {
		row.Notes, row.Inputs = append(row.Notes, inputs...), p.admit(s).Applied
		row.Applied = slices.Replace(row.Applied, 0, len(row.Applied), row.Inputs...)
	}
	p.recorder.Add(row)
}
