package transport

import (
	"errors"
	"fmt"

	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/problem"
)

// checkBounds refuses a change that asks for more than the problem file allows.
func checkBounds(b *problem.Bounds, change *wire.Change) error {
	var errs []error
	check := func(key string, bounds map[string]problem.Range, name string, values ...float64) {
		r, bounded := bounds[name]
		for _, value := range values {
			if bounded && (value < r.Min || value > r.Max) {
				errs = append(errs, fmt.Errorf("%q of `%s`: %g is outside [%g, %g], which the file's `service.bounds` allow", key, name, value, r.Min, r.Max))
				return
			}
		}
	}
	for _, s := range change.Targets {
		check("targets", b.Targets, s.Name, s.Value)
	}
	for _, s := range change.Parameters {
		check("parameters", b.Parameters, s.Name, s.Value)
	}
	for _, s := range change.Inputs {
		check("inputs", b.Inputs, s.Name, s.Value)
	}
	for _, l := range change.Limits {
		check("limits", b.Limits, l.Name, l.Min, l.Max)
	}
	for _, f := range change.Forecasts {
		check("forecasts", b.Targets, f.Name, f.Values...)
		check("forecasts", b.Parameters, f.Name, f.Values...)
	}
	for _, w := range change.Weights {
		for _, weight := range []*float64{w.Weight, w.Terminal, w.Rate} {
			if weight != nil {
				check("weights", b.Weights, w.Name, *weight)
			}
		}
	}
	return errors.Join(errs...)
}
