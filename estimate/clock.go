package estimate

import (
	"math"

	"github.com/proxmpc/proxmpc/model"
)

// SetTime is for a clock that has restarted, and now reads t where it read the
// filter's time. The plant may have restarted with it, so if the next measurements
// are outside the gate, the states start over. Learned parameters stay in any case.
// The error is ErrRefused.
func (f *Filter) SetTime(t float64) error {
	switch {
	case f.system == nil:
		return errUnbuilt
	case !isNumber(t):
		return errNotFinite
	}
	f.now.Time, f.now.Clock = t, f.now.Clock-f.now.Time+t
	f.now.Unsure, f.shadow.Left = true, 0
	f.window.clear()
	return nil
}

// Mark remembers the estimate, for a caller who is about to use a time that may prove false.
func (f *Filter) Mark() {
	if f.system != nil {
		f.marked = true
		f.mark.set(&f.now)
	}
}

// Undo returns to the estimate and the time of the last Mark, if there has been one
// since the filter was restarted or restored. It keeps what SetParameter gave to
// parameters that are not learned.
func (f *Filter) Undo() {
	if !f.marked {
		return
	}
	copy(f.mark.Parameters, f.now.Parameters)
	f.now.set(&f.mark)
	f.shadow.Left = 0
	f.window.clear()
}

// reassure starts the states over, if the first measurements since SetTime show that they are lost.
func (f *Filter) reassure(values []float64) {
	f.read(f.predicted, f.readings, f.now.Time, f.now.Mean, f.now.Inputs)
	lost := false
	for c, in := range f.innovations {
		if in.Present {
			f.now.Unsure = false
			miss, deviation := f.compare(c, values[c])
			lost = lost || math.Abs(miss) > f.gate*deviation
		}
	}
	if lost {
		f.forget(f.states)
	}
}

// startAgain is forget after a breakdown. The inputs that caused that may still be in force, and
// resolutions found under them would be kept for good, so the probe waits for the next update.
func (f *Filter) startAgain(count int) {
	f.forget(count)
	f.now.Age = probeEvery - 1
}

// forget returns the first so many unknowns to their first guess.
func (f *Filter) forget(count int) {
	clear(f.noise)
	for j, v := range f.guess[:count] {
		clear(f.root.row(j))
		f.now.Mean[j], f.now.Sound[j], f.noise[j] = v, v, f.firstSpread(j)
		f.now.Reach[j], f.now.Peak[j], f.now.Prompt[j] = 0, 0, 1
		f.now.Size[j] = max(math.Abs(v-f.origin(j)), f.firstSpread(j))
	}
	f.widen(f.noise)
	clear(f.now.Trend)
	f.now.Boost, f.now.Haste, f.now.Age, f.now.Retreats = 1, 1, 0, 0
	f.listen()
	for c, s := range f.sensors {
		// A first guess with a spread of its own is weighed, not replaced.
		f.now.Fresh[c] = s.Kind == model.State && f.unknowns[s.Index].Spread == 0
	}
}
