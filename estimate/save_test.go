package estimate_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/model"
)

func sameFilters(t *testing.T, got, want *estimate.Filter) {
	t.Helper()
	if !slices.Equal(must(got.MarshalJSON()), must(want.MarshalJSON())) {
		t.Errorf("the filters differ: their states are %v and %v", got.State(), want.State())
	}
}

func TestResetEqualsNew(t *testing.T) {
	bothMethods(t, func(t *testing.T, method estimate.Method) {
		used, fresh := must(estimate.New(cellFilter(method))), must(estimate.New(cellFilter(method)))
		must(0, used.SetParameter(model.Variable{Kind: model.Param, Index: 1}, 0.3))
		must(0, used.SetParameter(firstParameter, 0.9))
		watchCell(t, newTruth(cell(0.7), 1, -1, 1), 57, used)
		used.Reset()
		watchCell(t, newTruth(cell(0.5), 2, 2, 0), 40, used, fresh)
		sameFilters(t, used, fresh)
	})
}

func TestRestoredFilterGoesOnBitForBit(t *testing.T) {
	bothMethods(t, func(t *testing.T, method estimate.Method) {
		for _, steps := range []int{0, 3, 57} {
			first, second := must(estimate.New(cellFilter(method))), must(estimate.New(cellFilter(method)))
			p := newTruth(cell(0.5), 1, 2, 0)
			must(0, first.SetParameter(model.Variable{Kind: model.Param, Index: 1}, 0.21))
			watchCell(t, p, steps, first)
			if steps > 50 { // save it in the middle of a jump
				p.x[0] += 1.5
				watchCell(t, p, 4, first)
			}
			must(0, second.UnmarshalJSON(must(first.MarshalJSON())))
			watchCell(t, p, 30, first, second)
			sameFilters(t, second, first)
		}
	})
}

func TestRestoreRefusesWhatDoesNotFit(t *testing.T) {
	f := must(estimate.New(cellFilter(estimate.Kalman)))
	watchCell(t, newTruth(cell(0.5), 1, 2, 0), 10, f)
	saved := string(must(f.MarshalJSON()))
	for _, c := range []struct{ old, new, want string }{
		{`"version":1`, `"version":2`, "has version 2"},
		{`"W"`, `"X"`, `the states ["V" "X"]`},
		{`"learned":["I"]`, `"learned":["eps"]`, "learned parameters"},
		{`"mean":[`, `"mean":[1,`, "damaged"},
		{`"belief":{`, `"window":[{}],"belief":{`, "damaged"},
		{`}}`, ``, "unexpected end"},
	} {
		err := f.UnmarshalJSON([]byte(strings.Replace(saved, c.old, c.new, 1)))
		if !errors.Is(err, estimate.ErrRefused) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("with %s: got %v, want %q", c.new, err, c.want)
		}
	}
	if string(must(f.MarshalJSON())) != saved {
		t.Error("the filter changed")
	}
}

func TestRestoreKeepsAnEditedParameter(t *testing.T) {
	build := func(drag, mass float64) *estimate.Filter {
		return must(estimate.New(estimate.Config{Dt: 1, Measured: []estimate.Channel{{Name: "v", Noise: 1}}, Model: must(model.Parse(model.Equations{
			Parameters: []model.Parameter{{Name: "drag", Value: drag}, {Name: "mass", Value: mass}}, Dynamics: equations("v: -drag*v/mass"),
		}))}))
	}
	old, edited, mass := build(1, 1), build(2, 2), model.Variable{Kind: model.Param, Index: 1}
	if err := errors.Join(old.SetParameter(mass, 5), edited.UnmarshalJSON(must(old.MarshalJSON()))); err != nil {
		t.Fatal(err)
	}
	near(t, "the drag that was edited", edited.Value(firstParameter), 2, 0)
	near(t, "the mass that was set", edited.Value(mass), 5, 0)
}
