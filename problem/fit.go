package problem

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/files/logfile"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/prox"
)

// Fit is the fit section: what to give [estimate.Fit], and how to read its logs.
type Fit struct {
	Config estimate.FitConfig

	problem *Problem
	request logfile.Request
	names   []string  // the model's name for each requested column
	span    [2]string // `from` and `to`, as a Selection has them
}

// fit reads the fit section.
func (r *reader) fit(n *node) *Fit {
	before := len(r.errs)
	f, s := &Fit{problem: r.Problem}, r.section(n, "fit")
	r.logFormat(&f.request, s)
	r.logColumns(f, s.get("columns"))
	f.span = r.logSpan(s.get("from"), s.get("to"))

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
	for _, p := range namedEntries(s.get("each_run")) {
		r.variable(p.Key, model.Param, model.State)
		c.EachRun = append(c.EachRun, p.Key.Text)
	}
	c.Predict = r.count(s.get("predict"), 0, 1, maxCount)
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
	if request.Dt = r.positive(dt, 0); column == nil || column.Kind != yamltree.List {
		request.Time = r.text(column)
	} else if len(column.Items) == 2 {
		request.Time, request.Clock = r.text(column.Items[0]), r.text(column.Items[1])
	} else {
		r.errorf(column, "`time` needs one column, or two such as `[Date, Time]`, but has %d", len(column.Items))
	}
	switch {
	case column != nil && dt != nil:
		r.errorf(s.n.Key("dt"), "give `time`, the column that holds time, or `dt`, the time between rows, not both")
	case request.Time == "" && dt == nil:
		request.Time = "t"
	}
	if unit := s.get("time_unit"); unit != nil {
		request.Unit = []time.Duration{time.Millisecond, time.Second, time.Minute, time.Hour, 24 * time.Hour}[r.choice(unit, "ms", "s", "min", "h", "d")]
	}
	if epoch := s.get("epoch"); epoch != nil {
		request.Epoch = []time.Duration{time.Second, time.Millisecond, time.Microsecond, time.Nanosecond}[r.choice(epoch, "s", "ms", "us", "ns")]
	}
	if n := s.get("long"); n != nil {
		long := r.section(n, "long")
		request.Long = logfile.Long{Name: r.columnName(long.need("name")), Value: r.columnName(long.need("value"))}
		long.done()
	}
	request.Runs = r.columnName(s.get("runs"))
	if decimal := s.get("decimal"); decimal != nil {
		request.Decimal = ".,"[r.choice(decimal, "point", "comma")]
	}
	if dates := s.get("dates"); dates != nil {
		request.Dates = []logfile.DateOrder{logfile.DayFirst, logfile.MonthFirst}[r.choice(dates, "day-first", "month-first")]
	}
}

func (r *reader) columnName(n *node) string {
	name := r.text(n)
	if n != nil && n.Kind == yamltree.Scalar && name == "" {
		r.errorf(n, "%s needs the name of a column", subject(n))
	}
	return name
}

// logSpan reads the ends of the span to fit: numbers, or dates that only a log can place.
func (r *reader) logSpan(from, to *node) (span [2]string) {
	ends := [2]float64{math.Inf(-1), math.Inf(1)}
	for i, n := range []*node{from, to} {
		if n != nil && logfile.IsDate(n.Text) {
			span[i] = n.Text
		} else if value, ok := r.extended(n); ok {
			span[i], ends[i] = strconv.FormatFloat(value, 'g', -1, 64), value
		}
	}
	if ends[0] > ends[1] {
		r.errorf(to, "`to` is before `from`")
	}
	return span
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
		add(p.Key.Text, logfile.Column{Name: r.logColumn(&f.Config, p, v.Kind)})
	}
	for _, name := range r.namesOf(model.State, model.Signal, model.Input) {
		if input := r.variables[name].Kind == model.Input; n.Get(name) == nil && (input || !measures) {
			add(name, logfile.Column{Name: name, Optional: !input})
		}
	}
}

// logColumn reads an entry of `columns`, and returns its column.
func (r *reader) logColumn(c *estimate.FitConfig, p yamltree.Pair, kind model.Kind) string {
	if p.Value.Kind != yamltree.Map {
		return r.text(p.Value)
	}
	s, name := r.section(p.Value, "the column of "+quote(p.Key.Text)), p.Key.Text
	defer s.done()
	wrong, why := []string{"between", "delay", "before"}, "an input"
	if kind == model.Input {
		wrong, why = []string{"compare"}, "a measured state or signal"
		input := estimate.FitInput{Name: name, Between: estimate.Between(r.choice(s.get("between"), "hold", "linear", "next"))}
		if delay := s.get("delay"); delay != nil && r.variables[delay.Text].Kind == model.Param {
			input.DelayParameter = delay.Text
		} else {
			input.Delay = r.nonnegative(delay, 0)
			r.refuseUnknowns(delay)
		}
		if before := s.get("before"); before != nil {
			input.Before = new(r.reading(before))
		}
		r.mark("estimate", "Inputs", len(c.Inputs), p.Value)
		c.Inputs = append(c.Inputs, input)
	} else if r.choice(s.get("compare"), "value", "log") == 1 {
		c.Logarithms = append(c.Logarithms, name)
	}
	for _, key := range wrong {
		if s.get(key) != nil && kind != 0 {
			r.errorf(p.Value.Key(key), "`%s` is for %s, and %s is %s", key, why, quote(name), withArticle(kind))
		}
	}
	return cmp.Or(r.columnName(s.get("column")), name)
}

// reading reads a value as a log may have it: a number, or a word such as `off`.
func (r *reader) reading(n *node) float64 {
	if value, ok := logfile.ParseWord(n.Text); ok && r.variables[n.Text].Kind == 0 {
		return value
	}
	r.refuseUnknowns(n)
	return r.number(n, 0)
}

// refuseUnknowns reports an unknown in an expression that is computed once, and would keep its first guess.
func (r *reader) refuseUnknowns(n *node) {
	if n == nil {
		return
	}
	for _, name := range word.FindAllString(n.Text, -1) {
		if r.root.Get("fit", "unknown", name) != nil {
			r.errorf(n, "%s would not follow the unknown %s; only a `delay` that is just a parameter's name does", subject(n), quote(name))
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
		key := map[string]string{"Unknowns": "unknown", "Regularizers": "regularizers", "Starts": "starts", "EachRun": "each_run", "Predict": "predict"}[fault.Field]
		at := n.Key(key)
		if list := n.Get(key); at == nil {
			at = find(r.places[place{"estimate", fault.Field, fault.Index}], n)
		} else if fault.Index >= 0 && fault.Index < len(list.Items) {
			at = list.Items[fault.Index]
		}
		r.errorf(at, "%s", fault.Message)
	}
}
