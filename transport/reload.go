package transport

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
)

// Reload takes up new descriptions of plants that the service already serves,
// each between two of its steps. The estimate, the mode and the operators'
// settings go over by name. If a description is faulty, or is of another plant,
// nothing changes.
func (s *Service) Reload(plants []*problem.Problem) error {
	if s.close == nil {
		return errUnstarted
	}
	if err := (Config{Plants: plants}).check(); err != nil {
		return err
	}
	setups := make([]*setup, len(plants))
	for i, description := range plants {
		p := s.named[description.Name]
		if p == nil {
			return fmt.Errorf("transport: no plant is named %q; adding or renaming one takes a restart", description.Name)
		}
		var err error
		if setups[i], err = newSetup(description, p.shadow != nil); err == nil {
			err = s.checkDevices(description)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	var errs []error
	for i, description := range plants {
		p := s.named[description.Name]
		if err := errors.Join(p.reload(setups[i]), p.rewire()); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", description.Name, err))
		}
	}
	s.tellOfEngines()
	return errors.Join(errs...)
}

func (p *plant) reload(next *setup) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.setup
	state, err := old.loop.MarshalJSON()
	if err != nil {
		return err
	}
	lost, err := next.loop.Adopt(state)
	if err != nil {
		return err
	}
	if len(lost) > 0 {
		p.service.log.Warn("part of the plant's state does not fit the new file", "plant", p.name, "because", strings.Join(lost, "; "))
	}
	if p.resumed {
		next.loop.Resume()
	}
	next.tracer.inherit(old.tracer)
	p.setup = next
	p.warnOfDevices()
	p.inbox.fit(next, old)
	if p.recorder != nil {
		p.recorder.Reshape(next.columns.Layout)
	}
	p.enforce(nil, len(lost) > 0)
	p.edition.Add(1)
	if len(p.payload) > 0 {
		if next.translate(&p.last, old); !p.stands() {
			p.revise()
		}
	}
	return nil
}

// translate rearranges a sample that was read for another setup, by name.
func (s *setup) translate(sample *wire.Sample, from *setup) {
	moved := wire.Sample{T: sample.T, Values: make([]float64, len(s.channels)), Present: make([]bool, len(s.channels))}
	for i, name := range s.channels {
		if j := slices.Index(from.channels, name); j >= 0 {
			moved.Values[i], moved.Present[i] = sample.Values[j], sample.Present[j]
		}
	}
	for _, name := range s.inputs {
		j := slices.Index(from.inputs, name)
		if j < 0 || j >= len(sample.Applied) {
			moved.Applied = nil
			break
		}
		moved.Applied = append(moved.Applied, sample.Applied[j])
	}
	*sample = moved
}
