package suggest

import (
	"strings"
	"testing"
)

func TestClosest(t *testing.T) {
	known := []string{"V", "W", "v2", "horizon", "weight", "height", "μ", "theta", "Theta", "substeps"}
	for typed, want := range map[string]string{
		"Vv": "V", "v": "V", "horizn": "horizon", "hroizon": "horizon", "wieght": "weight", "HEIGHT": "height",
		"µ": "μ", "Thetta": "Theta", "sub_step": "substeps",
		"q": "", "": "", "banana": "", strings.Repeat("V", 1000): "",
	} {
		if got, ok := Closest(typed, known); got != want || ok != (want != "") {
			t.Errorf("Closest(%q) = %q, %v; want %q", typed, got, ok, want)
		}
	}
	if got := Hint("Vv", known) + Hint("banana", known); got != "; did you mean `V`?" {
		t.Errorf("hints are %q", got)
	}
}
