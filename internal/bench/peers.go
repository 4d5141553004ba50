package bench

import (
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

//go:embed times.json
var recordedTimes []byte

// peerFile is the shape of times.json.
type peerFile struct {
	Yardstick float64 `json:"yardstick_us"`
	Problems  map[string]struct {
		Acados Peer `json:"acados"`
	} `json:"problems"`
}

// Peer is another solver's closed loop on one problem. It is zero if there is none.
type Peer struct {
	Mean  float64 `json:"mean_us"`
	Worst float64 `json:"worst_us,omitzero"` // of all steps, the first too
	Cost  float64 `json:"cost_over_reference,omitzero"`
	// Scaled says that the times were recorded in another run, and are scaled by the yardstick.
	Scaled bool `json:"scaled,omitzero"`
}

func parsePeers(data []byte) (file peerFile, err error) {
	if err := json.Unmarshal(data, &file); err != nil {
		return file, err
	}
	if len(file.Problems) == 0 {
		return file, errors.New(`it has no "problems"; internal/bench/times.json shows the shape`)
	}
	for name, p := range file.Problems {
		switch {
		case !slices.Contains(all, name):
			return file, fmt.Errorf("%q is not one of %s", name, strings.Join(all, ", "))
		case min(p.Acados.Mean, p.Acados.Worst) < 0:
			return file, fmt.Errorf("%s has a negative time", name)
		}
	}
	if !slices.ContainsFunc(all, func(name string) bool { return file.Problems[name].Acados.Mean > 0 }) {
		return file, errors.New("no problem has acados.mean_us")
	}
	return file, nil
}

// readPeers returns the recorded times, and those in the file at path, if one is given.
func readPeers(path string) (recorded, measured peerFile, err error) {
	if recorded, err = parsePeers(recordedTimes); err != nil || path == "" {
		return recorded, measured, err
	}
	data, err := os.ReadFile(path)
	if err == nil {
		measured, err = parsePeers(data)
	}
	if err != nil {
		return recorded, measured, fmt.Errorf("cannot use the peers' times in %s: %w", path, err)
	}
	return recorded, measured, nil
}

// acadosOn takes a measured time as it is, or else scales the recorded one.
func acadosOn(name string, recorded, measured peerFile, yardstick float64) Peer {
	if here := measured.Problems[name].Acados; here.Mean > 0 {
		return here
	}
	there, scale := recorded.Problems[name].Acados, yardstick/recorded.Yardstick
	return Peer{Mean: there.Mean * scale, Worst: there.Worst * scale, Cost: there.Cost, Scaled: there.Mean > 0}
}
