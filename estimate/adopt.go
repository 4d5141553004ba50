package estimate

import (
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/model"
)

// Adopt is [Filter.UnmarshalJSON] for a filter that was saved with other names, as
// before an edit of the model. Each state and learned parameter that the saved
// filter estimated too keeps its estimate, and the others start from their first
// guess. If the next measurements are outside the gate, the states start over.
// After an error, which is ErrRefused, the filter is unchanged.
func (f *Filter) Adopt(data []byte) error {
	saved, err := f.decode(data)
	if err != nil {
		return fmt.Errorf("%w: saved filter: %w", ErrRefused, err)
	}
	own := f.names()
	if saved.match(own) == nil {
		f.restore(&saved)
		return nil
	}
	f.Reset()
	old, now := &saved.Belief, &f.now
	for i, name := range own.Parameters {
		if k := slices.Index(saved.Parameters, name); k >= 0 && saved.wasSet(k) && !slices.Contains(own.Learned, name) {
			now.Parameters[i] = old.Parameters[k]
		}
	}
	f.loadParameters()
	for i, name := range own.Inputs {
		if k := slices.Index(saved.Inputs, name); k >= 0 {
			now.Inputs[i] = old.Inputs[k]
		}
	}
	if old.Started {
		now.Started, now.Time, now.Clock, now.Outliers, now.Unsure = true, old.Time, old.Clock, old.Outliers, true
		f.adoptUnknowns(old, slices.Concat(saved.States, saved.Learned))
	}
	return nil
}

// adoptUnknowns takes over the mean and the covariance of the unknowns that have one of the names.
func (f *Filter) adoptUnknowns(old *belief, names []string) {
	now, m := &f.now, len(names)
	// The rows of the old root have their own length, so a root that holds both makes them triangular.
	size := max(f.size, m)
	both, rows, noise := newRoot(size), newTransition(size, size), make([]float64, size)
	for k := range m {
		copy(both.row(k), old.Root[k*m:][:m])
	}
	for j, u := range f.unknowns {
		k := slices.Index(names, u.Name)
		if k < 0 {
			noise[j] = f.firstSpread(j)
			continue
		}
		rows.row(j)[k] = 1
		now.Mean[j], now.Reach[j], now.Peak[j], now.Size[j] = old.Mean[k], old.Reach[k], old.Peak[k], old.Size[k]
		now.Prompt[j] = old.Prompt[k]
	}
	rows.measure()
	both.spread(&rows, noise)
	for j := range f.size {
		copy(f.root.row(j), both.row(j))
	}
	f.clip(now.Mean)
	copy(now.Sound, now.Mean)
	for c, s := range f.sensors {
		if s.Kind == model.State && slices.Contains(names, s.Name) {
			now.Fresh[c] = false
		}
	}
}
