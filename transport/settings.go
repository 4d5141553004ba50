package transport

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/ledger"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// The loop always has in force what the plant's ledger says, as far as the
// problem file has a place for it. That holds in a standby too.

// enter writes a request that has just taken effect into the ledger. The caller holds mu.
func (p *plant) enter(request []byte, change *wire.Change) []*ledger.Entry {
	entries := ledger.Split(request)
	for _, f := range change.Forecasts {
		if f.Clocked() { // it means what it meant when it came
			i := slices.IndexFunc(entries, func(e *ledger.Entry) bool { return e.Kind == "forecasts" && e.Name == f.Name })
			entries[i].Request = f.Request()
		}
	}
	if change.Mode != "" || len(change.Inputs) > 0 {
		mode := map[string]any{"mode": p.mode()}
		if p.loop.Manual() {
			mode["inputs"] = byName(p.inputs, p.loop.Inputs())
		}
		request, _ := json.Marshal(mode) // strings and numbers
		entries = append(entries, &ledger.Entry{Kind: ledger.Mode, Request: request})
	}
	p.ledger.Add(entries, time.Now())
	return entries
}

// Settings returns the ledger, for the other processes.
func (p *plant) Settings() []json.RawMessage {
	p.mu.Lock()
	defer p.mu.Unlock()
	return ledger.Encode(p.ledger)
}

// Learn takes in what another process knows of the settings.
func (p *plant) Learn(settings []json.RawMessage) {
	entries := ledger.Decode(settings)
	p.mu.Lock()
	defer p.mu.Unlock()
	news := p.ledger.Merge(entries)
	if len(news) == 0 {
		return
	}
	p.enforce(news, false)
	p.edition.Add(1)
	if p.held {
		p.service.log.Info("took up settings that another process knew of", "plant", p.name, "count", len(news))
	}
	p.revise()
}

// enforce gives the loop the ledger's entries that it does not have yet: the
// news, and those that were dormant. If the file has changed, it also finds
// which of the others have no place in it. The caller holds mu.
func (p *plant) enforce(news []*ledger.Entry, refitted bool) {
	var twin *mpc.Loop
	if refitted && len(p.ledger) > 0 {
		twin, _ = p.rehearsal() // with none, nothing is found dormant
	}
	everything := false
	redone := map[string]bool{} // the later entries of a name are done again, since a target cancels a forecast
	for _, e := range p.ledger {
		due := everything || e.Dormant || e.Name != "" && redone[e.Name] || slices.Contains(news, e)
		switch {
		case e.Kind == ledger.Reset:
			if everything = due; due {
				p.loop.Reset()
			}
		case due:
			e.Dormant = !p.replay(p.loop, e)
			redone[e.Name] = redone[e.Name] || !e.Dormant
		case twin != nil:
			e.Dormant = !p.replay(twin, e)
		}
	}
	p.noteSettings()
}

// replay applies an entry to a loop, and reports whether all of it fitted.
func (p *plant) replay(loop *mpc.Loop, e *ledger.Entry) bool {
	change, err := wire.DecodeChange(e.Request)
	if err != nil {
		return false
	}
	if change.Mode != wire.Manual {
		return apply(loop, change) == nil
	}
	// Manual mode always fits. An input that the operator did not name is safe.
	inputs, found := slices.Clone(p.settings.Safe), 0
	for _, s := range change.Inputs {
		if i := slices.Index(p.inputs, s.Name); i >= 0 {
			inputs[i] = s.Value
			found++
		}
	}
	for _, inputs := range [][]float64{inputs, slices.Clone(p.settings.Safe), nil} {
		for i := range inputs {
			low, high := loop.Controller().Limits(model.Variable{Kind: model.Input, Index: i})
			inputs[i] = min(max(inputs[i], low), high)
		}
		if loop.SetManual(inputs) == nil {
			break
		}
		found = -1
	}
	return found == len(change.Inputs)
}

// noteSettings brings the summary up to date with the settings. The caller holds mu.
func (p *plant) noteSettings() {
	m, c := p.config.Control.Model, p.loop.Controller()
	p.foreseen = p.foreseen[:0]
	for _, v := range append(variables(m), parameters(m)...) {
		if _, _, ok := c.ForecastSpan(v); ok {
			p.foreseen = append(p.foreseen, v)
		}
	}
	var dormant []string
	for _, e := range p.ledger {
		if e.Dormant {
			dormant = append(dormant, e.String())
		}
	}
	p.inbox.update(func(r *wire.Summary) {
		r.Seq, r.Token, r.Mode, r.Dormant, r.Forecasts = p.seq, p.token, p.mode(), dormant, map[string]wire.Span{}
	})
	p.noteForecasts()
}

// noteForecasts tells the summary how far each forecast reaches. The caller holds mu.
func (p *plant) noteForecasts() {
	if len(p.foreseen) == 0 {
		return
	}
	now, started := p.loop.Time()
	p.inbox.update(func(r *wire.Summary) {
		for _, v := range p.foreseen {
			name := p.config.Control.Model.Name(v)
			if from, until, ok := p.loop.Controller().ForecastSpan(v); ok {
				r.Forecasts[name] = wire.Span{From: wire.Number(from), Until: wire.Number(until), RunOut: started && now >= until}
			} else { // a measurement has taken its place
				r.Forecasts[name] = wire.Span{From: r.Forecasts[name].From, Until: r.Forecasts[name].Until, RunOut: true}
			}
		}
	})
}
