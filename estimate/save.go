package estimate

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/proxmpc/proxmpc/model"
)

const savedVersion = 1

// savedFilter is the JSON form of a Filter. The names say what the numbers
// stand for, so that those of another model are never taken in.
type savedFilter struct {
	Version int `json:"version"`
	savedNames
	// Defaults holds the model's own parameters, which shows those that SetParameter changed.
	Defaults []float64 `json:"defaults,omitempty"`
	Belief   belief    `json:"belief"`
	Shadow   *shadow   `json:"shadow,omitempty"`
	Window   []node    `json:"window,omitempty"`
}

type savedNames struct {
	States     []string `json:"states"`
	Inputs     []string `json:"inputs"`
	Parameters []string `json:"parameters"`
	Learned    []string `json:"learned"`
	Measured   []string `json:"measured"`
}

func (f *Filter) names() savedNames {
	names := savedNames{States: f.model.States(), Inputs: f.model.Inputs()}
	for i := range f.now.Parameters {
		names.Parameters = append(names.Parameters, f.model.Name(model.Variable{Kind: model.Param, Index: i}))
	}
	for _, v := range f.learned {
		names.Learned = append(names.Learned, f.model.Name(v))
	}
	for _, s := range f.sensors {
		names.Measured = append(names.Measured, s.Name)
	}
	return names
}

func (n savedNames) match(own savedNames) error {
	compare := func(what string, saved, own []string) error {
		if slices.Equal(saved, own) {
			return nil
		}
		return fmt.Errorf("it has the %s %q, but this one has %q", what, saved, own)
	}
	return errors.Join(
		compare("states", n.States, own.States),
		compare("inputs", n.Inputs, own.Inputs),
		compare("parameters", n.Parameters, own.Parameters),
		compare("learned parameters", n.Learned, own.Learned),
		compare("channels", n.Measured, own.Measured))
}

// MarshalJSON saves all that the filter has learned, with every digit. The
// Config is not saved. The format has a version, and later releases read it.
func (f *Filter) MarshalJSON() ([]byte, error) {
	if f.system == nil {
		return nil, errUnbuilt
	}
	saved := savedFilter{Version: savedVersion, savedNames: f.names(), Defaults: f.defaults, Belief: f.now, Window: f.window.saved()}
	if f.shadow.Left > 0 {
		saved.Shadow = &f.shadow
	}
	return json.Marshal(saved)
}

// UnmarshalJSON restores what MarshalJSON saved, into a filter from New with the
// same names. Noises, drifts, the method and the model's numbers may differ: a
// parameter that was neither learned nor set has this model's value. After an
// error, which is ErrRefused, the filter is unchanged.
func (f *Filter) UnmarshalJSON(data []byte) error {
	saved, err := f.decode(data)
	if err == nil {
		err = saved.match(f.names())
	}
	if err != nil {
		return fmt.Errorf("%w: saved filter: %w", ErrRefused, err)
	}
	f.restore(&saved)
	return nil
}

// wasSet reports whether parameter i may have been changed from the model's value.
func (s *savedFilter) wasSet(i int) bool {
	return s.Defaults == nil || s.Belief.Parameters[i] != s.Defaults[i]
}

// restore takes over a saved filter with the same names.
func (f *Filter) restore(saved *savedFilter) {
	f.now.set(&saved.Belief)
	for i, value := range f.defaults {
		if !saved.wasSet(i) {
			f.now.Parameters[i] = value
		}
	}
	for c, s := range f.sensors {
		f.now.Fresh[c] = f.now.Fresh[c] && s.Kind == model.State
	}
	if f.shadow.Left, f.marked = 0, false; saved.Shadow != nil {
		f.shadow = *saved.Shadow
	}
	f.loadParameters()
	f.clip(f.now.Mean)
	if f.window.restore(saved.Window); !slices.Equal(f.now.Parameters, saved.Belief.Parameters) {
		f.window.clear() // its path is the old model's
	}
	clear(f.innovations)
}

// decode reads a saved filter, and checks its numbers against its own names.
func (f *Filter) decode(data []byte) (saved savedFilter, err error) {
	if f.system == nil {
		return saved, errors.New("it can only be restored into a filter from New")
	}
	err = json.Unmarshal(data, &saved)
	if saved.Version != savedVersion && (err == nil || saved.Version > 0) {
		return saved, fmt.Errorf("it has version %d, and this release reads version %d", saved.Version, savedVersion)
	}
	if err != nil {
		return saved, err
	}
	n, inputs, parameters, channels := len(saved.States)+len(saved.Learned), len(saved.Inputs), len(saved.Parameters), len(saved.Measured)
	if saved.Belief.complete(); saved.Shadow != nil {
		saved.Shadow.complete()
	}
	misfit := func(w node) bool { return !w.fits(n, inputs, parameters, channels) }
	if n == 0 || channels == 0 || !saved.Belief.fits(n, inputs, parameters, channels) || saved.Defaults != nil && len(saved.Defaults) != parameters ||
		saved.Shadow != nil && !saved.Shadow.fits(n, channels) || slices.ContainsFunc(saved.Window, misfit) {
		return saved, errors.New("its values are damaged")
	}
	return saved, nil
}

// complete fills in what earlier releases did not save.
func (t *tuning) complete() {
	if t.Prompt == nil {
		t.Prompt = slices.Repeat([]float64{1}, len(t.Reach))
	}
}

// fits reports whether b is for n unknowns and so on, and makes sense.
func (b *belief) fits(n, inputs, parameters, channels int) bool {
	return len(b.Mean) == n && len(b.Root) == n*n && len(b.Sound) == n &&
		len(b.Inputs) == inputs && len(b.Parameters) == parameters &&
		len(b.Fresh) == channels && len(b.Streak) == channels && len(b.SetAside) == channels &&
		slices.Min(b.Streak) >= 0 && b.Retreats >= 0 && b.tuning.fits(n, channels)
}

func (s *shadow) fits(n, channels int) bool {
	return len(s.Mean) == n && len(s.Root) == n*n && s.Left > 0 && s.Left <= shadowSteps && s.tuning.fits(n, channels)
}

func (t *tuning) fits(n, channels int) bool {
	return len(t.Reach) == n && len(t.Peak) == n && len(t.Size) == n && len(t.Prompt) == n && len(t.Trend) == channels &&
		t.Boost >= 1 && t.Haste >= 1 && t.Age >= 0 && min(slices.Min(t.Reach), slices.Min(t.Peak), slices.Min(t.Size), slices.Min(t.Prompt), 1-slices.Max(t.Prompt)) >= 0
}
