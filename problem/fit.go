package problem

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/files/logfile"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

// Fit is the fit section: what to give [estimate.Fit], and how to read its logs.
type Fit struct {
	Config estimate.FitConfig

	problem *Problem
	request logfile.Request
	names   []string // the model's name for each requested column
}

// fit reads the fit section.
func (r *reader) fit(n *node) *Fit {
	before := len(r.errs)
	f, s := &Fit{problem: r.Problem}, r.section(n, "fit")
	r.logFormat(&f.request, s)
	r.logColumns(f, s.get("columns"))

	c := &f.Config
	c.Model, c.Start = r.model, slices.Repeat([]float64{math.NaN()}, r.states)
	r.overwrite(c.Start, s.get("start"), model.State)
	for _, p := range r.pairs(s.need("unknown")) {
		r.variable(p.Key, model.Param, model.State)
		low, high := r.interval(p.Value)
		if low == 0 && high == 0 {
			r.errorf(p.Value, "these limits fix %s at 0: give it that value, and take it out of `unknown`", quote(p.Key.Text))
		}
		c.Unknowns = append(c.Unknowns, estimate.FitUnknown{Name: p.Key.Text, Min: low, Max: high})
	}
	for _, p := range r.pairs(s.get("weights")) {
		r.variable(p.Key, model.State, model.Signal)
		c.Weights = append(c.Weights, estimate.Weight{Name: p.Key.Text, Value: r.nonnegative(p.Value, 1)})
	}
	for _, item := range r.list(s.get("regularizers")) {
		of, kind := r.regularizer(item, model.Param, model.State)
		c.Regularizers = append(c.Regularizers, prox.Named{Of: of, Kind: kind})
	}
	c.Loss = estimate.Loss(r.choice(s.get("loss"), "squares", "huber", "cauchy"))
	if c.LossScale = r.positive(s.get("loss_scale"), 0); c.LossScale > 0 && n.Get("loss") == nil {
		r.errorf(n.Key("loss_scale"), "`loss_scale` needs `loss: huber` or `loss: cauchy`")
	}
	c.Starts = r.count(s.get("starts"), 1, 1, maxCount)
	s.done()
	if r.model != nil && len(r.errs) == before {
		r.fitErrors(n, c.Validate())
	}
	return f
}

func (r *reader) logFormat(request *logfile.Request, s *section) {
	column, dt := s.get("time"), s.get("dt")
	request.Time, request.Dt = r.text(column), r.positive(dt, 0)
	switch {
	case column != nil && dt != nil:
		r.errorf(s.n.Key("dt"), "give `time`, the column that holds time, or `dt`, the time between rows, not both")
	case request.Time == "" && dt == nil:
		request.Time = "t"
	}
	if unit := s.get("time_unit"); unit != nil {
		request.Unit = []time.Duration{time.Millisecond, time.Second, time.Minute, time.Hour, 24 * time.Hour}[r.choice(unit, "ms", "s", "min", "h", "d")]
	}
	if decimal := s.get("decimal"); decimal != nil {
		request.Decimal = ".,"[r.choice(decimal, "point", "comma")]
	}
	if dates := s.get("dates"); dates != nil {
		request.Dates = []logfile.DateOrder{logfile.DayFirst, logfile.MonthFirst}[r.choice(dates, "day-first", "month-first")]
	}
}

// logColumns reads `columns`. An input that it leaves out is looked for under its
// own name, and so are the states and signals if it has none of them.
func (r *reader) logColumns(f *Fit, n *node) {
	add := func(name string, c logfile.Column) {
		f.names, f.request.Columns = append(f.names, name), append(f.request.Columns, c)
	}
	measures := false
	for _, p := range r.pairs(n) {
		v, _ := r.variable(p.Key, model.State, model.Input, model.Signal)
		measures = measures || v.Kind != model.Input
		add(p.Key.Text, logfile.Column{Name: r.text(p.Value)})
	}
	for _, name := range r.namesOf(model.State, model.Signal, model.Input) {
		if input := r.variables[name].Kind == model.Input; n.Get(name) == nil && (input || !measures) {
			add(name, logfile.Column{Name: name, Optional: !input})
		}
	}
}

// fitErrors records the errors of a FitConfig at the keys that they came from.
func (r *reader) fitErrors(n *node, err error) {
	joined, _ := err.(interface{ Unwrap() []error })
	if joined == nil {
		return
	}
	for _, err := range joined.Unwrap() {
		fault, _ := errors.AsType[*model.ConfigError](err)
		key := map[string]string{"Unknowns": "unknown", "Regularizers": "regularizers", "Starts": "starts"}[fault.Field]
		at := n.Key(key)
		if list := n.Get(key); at == nil {
			at = n
		} else if fault.Index >= 0 && fault.Index < len(list.Items) {
			at = list.Items[fault.Index]
		}
		r.errorf(at, "%s", fault.Message)
	}
}

// load reads the requested columns. A log that lacks them may be one that the
// service recorded, with the model's own names.
func (f *Fit) load(path string) (*logfile.Table, error) {
	table, err := logfile.Load(path, f.request)
	if info, _ := os.Stat(path); !errors.Is(err, logfile.ErrNoColumn) || info == nil || !info.Mode().IsRegular() {
		return table, err
	}
	recorded := logfile.Request{Time: "t"}
	for i, name := range f.names {
		recorded.Columns = append(recorded.Columns, logfile.Column{Name: name, Optional: f.request.Columns[i].Optional})
	}
	if table, again := logfile.Load(path, recorded); again == nil {
		table.Notes = append(table.Notes, "it lacks the columns named under `fit`, so those with the model's own names are used")
		return table, nil
	}
	return nil, err
}

// ReadLog reads the log at path. The notes say what was skipped or assumed, and are for the user to see.
func (f *Fit) ReadLog(path string) (log estimate.Log, notes []string, err error) {
	table, err := f.load(path)
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return log, nil, fmt.Errorf("cannot read %s: %w", path, inner.Err)
	} else if err != nil {
		return log, nil, err
	}
	log = estimate.Log{Name: path, Time: table.Time}
	var measured []string
	for i, values := range table.Columns {
		if values != nil {
			log.Columns, measured = append(log.Columns, estimate.Column{Name: f.names[i], Values: values}), append(measured, f.names[i])
		}
	}
	for _, note := range table.Notes {
		notes = append(notes, path+": "+note)
	}
	for i, state := range f.Config.Model.States() {
		if math.IsNaN(f.Config.Start[i]) && !slices.Contains(measured, state) {
			notes = append(notes, fmt.Sprintf("%s: %s is neither measured nor under `start`, so it starts from 0", path, state))
		}
	}
	return log, notes, nil
}
