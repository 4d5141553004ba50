package demo

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/proxmpc/proxmpc/internal/service/remote"
	"github.com/proxmpc/proxmpc/internal/service/station"
	"github.com/proxmpc/proxmpc/problem"
)

//go:embed cell.yaml
var cell []byte

// Load reads the problem at path, or the built-in cell if path is empty.
func Load(path string) (*problem.Problem, error) {
	if path == "" {
		return problem.Parse("cell.yaml", cell)
	}
	p, err := problem.Load(path)
	if err != nil {
		return nil, err
	}
	// The demo's plant speaks the protocol, and must not reach for real devices.
	s := &p.Service
	s.Sensors, s.Actuators, s.Targets, s.Forecasts, s.Mode = nil, nil, nil, nil, nil
	return p, remote.Check(p)
}

// Copies returns n plants like p, each with a number in its name and noise of
// its own. A single one keeps its name.
func Copies(p *problem.Problem, n int) []*problem.Problem {
	if n == 1 {
		return []*problem.Problem{p}
	}
	copies := make([]*problem.Problem, n)
	for i := range copies {
		twin, simulation := *p, *p.Simulation
		twin.Name = fmt.Sprintf("%s-%0*d", p.Name, len(strconv.Itoa(n)), i+1)
		simulation.Seed += uint64(i)
		twin.Simulation, copies[i] = &simulation, &twin
	}
	return copies
}

// Demo is a station, with a simulated plant for each one that it serves.
type Demo struct {
	*station.Station
	Plants []*remote.Plant
	nc     *nats.Conn
}

// Start starts the station. The plants stand still until they are run.
func Start(ctx context.Context, config station.Config) (*Demo, error) {
	s, err := station.Start(ctx, config)
	if err != nil {
		return nil, err
	}
	d := &Demo{Station: s}
	if d.nc, err = s.Connect(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	for _, p := range config.Service.Plants {
		plant, err := remote.New(d.nc, p)
		if err != nil {
			return nil, errors.Join(err, d.Close())
		}
		d.Plants = append(d.Plants, plant)
	}
	return d, nil
}

// Run runs the plants at so many times real time until ctx ends, and tells of the first on w.
func (d *Demo) Run(ctx context.Context, speed float64, w io.Writer) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	errs := make([]error, len(d.Plants))
	var group sync.WaitGroup
	for i, plant := range d.Plants {
		var each func()
		if i == 0 {
			each = plant.Narrator(w, 2*time.Second, true)
		}
		group.Go(func() {
			defer cancel()
			period := plant.Period(speed)
			// Real plants do not all measure at the same instant.
			time.Sleep(min(period, time.Second) / time.Duration(len(d.Plants)) * time.Duration(i))
			errs[i] = plant.Run(ctx, period, each)
		})
	}
	group.Wait()
	return errors.Join(errs...)
}

// Close stops everything.
func (d *Demo) Close() error {
	d.nc.Close()
	return d.Station.Close()
}
