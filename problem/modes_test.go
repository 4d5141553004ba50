package problem

import (
	"slices"
	"strings"
	"testing"
)

func TestTheSafeInputMayHaveEveryModeOff(t *testing.T) {
	const file = "inputs: [a, b]\ndynamics: {x: a - b}\ncontrol: {dt: 1, cost: {x: {weight: 1}}, regularizers: [{kind: modes, of: [a, b]}]}\n"
	for service, want := range map[string][]float64{"": {0, 0}, "service: {safe: {a: 0, b: 0}}": {0, 0}, "service: {safe: {b: 1}}": {0, 1}} {
		if got := mustParse(t, file+service).Service.Safe; !slices.Equal(got, want) {
			t.Errorf("with %q the safe input is %v", service, got)
		}
	}
	if _, err := Parse("test.yaml", []byte(file+"service: {safe: {a: 1, b: 1}}")); err == nil || !strings.Contains(err.Error(), "the safe input") {
		t.Errorf("two modes at once gave %v", err)
	}
}
