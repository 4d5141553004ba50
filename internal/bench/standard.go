package bench

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"

	"github.com/proxmpc/proxmpc/sim"
)

// Reference is a closed loop as an independent solver ran it.
type Reference struct {
	Cost           float64 `json:"cost"`
	FirstObjective float64 `json:"first_objective"`
	Method         string  `json:"method"`
}

// ReadReferences reads dir/reference.json, which is keyed by the problems' names.
func ReadReferences(dir string) (map[string]Reference, error) {
	path := filepath.Join(dir, "reference.json")
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var references map[string]Reference
	if err := json.Unmarshal(data, &references); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return references, nil
}

// Standard is the most that a good run may have: two ratios to the reference, and an amount.
type Standard struct {
	Cost, FirstObjective, Violation float64
}

// The standards for kinds of problem.
var (
	Smooth      = Standard{1.001, 1.001, 1e-3}
	TwoMinima   = Standard{1.003, 1.005, 0} // warm starts may linger in the poorer one
	OnOff       = Standard{1.01, 1.001, 0}
	Pulses      = Standard{1.05, 1.001, 0} // l0 or a dead zone, on a horizon short enough to enumerate
	Cardinality = Standard{1.05, 1.02, 0}
)

// Standards holds the standard of each problem.
var Standards = map[string]Standard{
	"fhn": TwoMinima, "fhn-l1": TwoMinima, "cartpole": Smooth, "cstr": Smooth, "car": Smooth, "chain": Smooth,
	"fhn-l0": Pulses, "heater": OnOff, "fhn-ring": Cardinality,
	"crane2d": Smooth, "dual-arm": Smooth, "unicycle": Smooth, "vtol": Smooth, "chain-wall": Smooth, "platoon": Smooth,
}

// Shortfalls says how a run fails to be good. It is empty for a good run.
func (s Standard) Shortfalls(run *sim.Result, reference Reference) (found []string) {
	for _, figure := range []struct {
		name        string
		value, most float64
	}{
		{"cost over the reference", run.Cost / reference.Cost, s.Cost},
		{"first objective over the reference", run.FirstObjective / reference.FirstObjective, s.FirstObjective},
		{"violation", run.Violation, s.Violation},
		{"number of failed steps", float64(run.FailedSteps), 0},
		{"number of allocations", float64(run.Allocations), 0},
	} {
		if !(figure.value <= figure.most) {
			found = append(found, fmt.Sprintf("the %s is %.6g, above %g", figure.name, figure.value, figure.most))
		}
	}
	return found
}
