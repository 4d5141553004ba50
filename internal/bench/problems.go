package bench

import (
	"maps"
	"path/filepath"
	"slices"
)

// The problems, by the names of their files.
var (
	smooth    = []string{"fhn", "fhn-l1", "cartpole", "cstr", "car", "chain"}
	switching = []string{"fhn-l0", "heater", "fhn-ring"}
	published = []string{"crane2d", "dual-arm", "unicycle", "vtol"}
	large     = []string{"chain-wall", "platoon"}

	// Problems names the files of examples/suite, with the smooth ones first.
	Problems = slices.Concat(smooth, switching)
	// headline names those of the geometric mean against acados.
	headline = slices.Concat(smooth, published)
	all      = slices.Concat(headline, large, switching)
)

// Unless some problems are chosen, a section that runs each in many ways takes a few of different kinds.
var (
	stretched = []string{"fhn", "cstr", "chain"} // over many horizons
	sampled   = []string{"fhn", "car", "chain", "heater"}
)

// chosen returns the problems of the command line, or else a section's usual ones.
func (s *session) chosen(usual []string) []string {
	if len(s.Problems) == len(all) {
		return usual
	}
	return s.Problems
}

func (s *session) file(name string) string {
	folder := "suite"
	switch {
	case slices.Contains(published, name):
		folder = "published"
	case slices.Contains(large, name):
		folder = "plants"
	}
	return filepath.Join(s.clone, "examples", folder, name+".yaml")
}

// allReferences returns the suite's references, and those of the other problems.
func allReferences(clone string) (map[string]Reference, error) {
	references := map[string]Reference{}
	for _, folder := range []string{"suite", "benchmark"} {
		some, err := ReadReferences(filepath.Join(clone, "examples", folder))
		if err != nil {
			return nil, err
		}
		maps.Copy(references, some)
	}
	return references, nil
}
