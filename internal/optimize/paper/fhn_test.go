package paper_test

import (
	"testing"

	"github.com/proxmpc/proxmpc/internal/optimize/paper"
	"github.com/proxmpc/proxmpc/tr"
)

func TestGradients(t *testing.T) {
	fhn, err := paper.NewFHN(1)
	if err != nil {
		t.Fatal(err)
	}
	bpdn := paper.NewBPDN(1, 3, 5, 2)
	for _, p := range []tr.Problem{{Func: fhn.Func, Grad: fhn.Grad}, {Func: bpdn.Func, Grad: bpdn.Grad}} {
		if err := tr.CheckGradient(p, []float64{0.1, 0.3, 0.9, 0.2, 0.1}); err != nil {
			t.Error(err)
		}
	}
}
