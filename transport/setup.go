package transport

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
	"github.com/proxmpc/proxmpc/problem"
)

const (
	defaultJump      = 1000 // steps
	defaultLookahead = 10   // steps
)

// setup is all of a plant that is made from its problem file. A reload replaces it whole.
type setup struct {
	config           mpc.LoopConfig
	settings         problem.Service // with the defaults filled in
	inputs, channels []string

	loop    *mpc.Loop
	twin    *mpc.Loop // to rehearse changes on; made for the first
	encoder wire.Encoder
	tracer  *tracer
	columns *columns // of the record
}

func newSetup(description *problem.Problem, shadow bool) (*setup, error) {
	config, settings := *description.Loop, description.Service
	if !(settings.MaxJump >= 0) || settings.Period < 0 || settings.Deadline < 0 || settings.Lookahead < 0 {
		return nil, errors.New("no setting of the service may be negative")
	}
	if err := config.Validate(); err != nil {
		return nil, err
	}
	dt := config.Control.Dt
	settings.Period = cmp.Or(settings.Period, time.Duration(min(dt, 1e8)*float64(time.Second)))
	config.MaxJump = cmp.Or(settings.MaxJump, config.MaxJump, defaultJump*dt)
	config.Lookahead = cmp.Or(settings.Lookahead, config.Lookahead, defaultLookahead)
	if config.Safe == nil {
		config.Safe = settings.Safe
	}
	config.Sensors = watchSensors(&config, &settings)
	loop, err := mpc.NewLoop(config)
	if err != nil {
		return nil, err
	}
	if settings.Safe = config.Safe; settings.Safe == nil {
		settings.Safe = append(settings.Safe, loop.Inputs()...)
	}
	s := &setup{
		config: config, settings: settings, inputs: config.Control.Model.Inputs(), channels: loop.Channels(),
		loop: loop, tracer: newTracer(loop),
	}
	s.encoder, s.columns = wire.NewEncoder(s.inputs), newColumns(s, shadow)
	return s, nil
}

// rehearsal returns a loop that equals the plant's own, to try a change on.
func (s *setup) rehearsal() (twin *mpc.Loop, err error) {
	if s.twin == nil {
		if s.twin, err = mpc.NewLoop(s.config); err != nil {
			return nil, err
		}
	}
	state, err := s.loop.MarshalJSON()
	if err != nil {
		return nil, err
	}
	return s.twin, s.twin.UnmarshalJSON(state)
}

// schema says what the plant's measurements may hold. A plant may well send
// more sensors than the file uses, and ignore hears of those. But a value for
// anything else shows a misunderstanding.
func (s *setup) schema(plant string, ignore func(name string)) wire.Schema {
	m := s.config.Control.Model
	schema := wire.Schema{Channels: s.channels, Inputs: s.inputs, Other: func(name string) error {
		v, err := m.Lookup(name)
		switch {
		case err != nil:
			return err
		case v.Kind == model.Input:
			return fmt.Errorf("`%s` is an input; report it under \"applied\"", name)
		case v.Kind == model.Param:
			return fmt.Errorf("`%s` is a parameter; change it with a request to %s", name, subject(plant, "set"))
		}
		ignore(name)
		return nil
	}}
	if s.loop.Filter() == nil && len(s.config.Sensors) == 0 {
		schema.Required = len(m.States())
	}
	return schema
}

func (s *setup) mode() string {
	if s.loop.Manual() {
		return wire.Manual
	}
	return wire.Automatic
}
