package transport

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/live"
	"github.com/proxmpc/proxmpc/internal/service/wire"
	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

const (
	maxTracesOfAKind = 12
	maxAhead         = 300 // stages of the plan that are drawn
)

// The history's columns: these two, and then three for each trace.
const (
	timeColumn = iota
	solveColumn
	traceColumns
)

// tracer keeps a plant's recent past for the live page.
type tracer struct {
	model     *model.Model
	traces    []trace
	hidden    int
	history   *live.History
	evaluator *model.Evaluator // nil if no signal is drawn
	signals   []float64
}

type trace struct {
	model.Variable
	channel int // -1 if it is not measured
	learned bool
}

// newTracer picks what to draw. In a large plant, what is measured, limited or
// has a target comes first.
func newTracer(loop *mpc.Loop) *tracer {
	c := loop.Controller()
	m, channels := c.Config().Model, loop.Channels()
	var learned []model.Variable
	if f := loop.Filter(); f != nil {
		learned = f.Learned()
	}
	interest := func(v model.Variable) (score int) {
		low, high := c.Limits(v)
		for _, yes := range []bool{hasTarget(c, v), !math.IsInf(low, 0) || !math.IsInf(high, 0), slices.Contains(channels, m.Name(v))} {
			if yes {
				score++
			}
		}
		return score
	}
	all := slices.DeleteFunc(variables(m), func(v model.Variable) bool { return v.Kind == model.Signal && interest(v) == 0 })
	if len(all) > maxTracesOfAKind {
		slices.SortStableFunc(all, func(a, b model.Variable) int { return cmp.Compare(interest(b), interest(a)) })
	}
	for i, parameter := range m.Parameters() {
		if v := (model.Variable{Kind: model.Param, Index: i}); slices.Contains(learned, v) || slices.Contains(channels, parameter.Name) {
			all = append(all, v)
		}
	}
	t := &tracer{model: m}
	drawn := map[model.Kind]int{}
	for _, v := range all {
		if drawn[v.Kind]++; drawn[v.Kind] > maxTracesOfAKind {
			t.hidden++
		} else {
			t.traces = append(t.traces, trace{v, slices.Index(channels, m.Name(v)), slices.Contains(learned, v)})
		}
	}
	if drawn[model.Signal] > 0 {
		t.evaluator, t.signals = m.NewEvaluator(), make([]float64, len(m.Signals()))
	}
	t.history = live.NewHistory(traceColumns + 3*len(t.traces))
	return t
}

// inherit takes over another tracer's history, if the two draw the same.
func (t *tracer) inherit(old *tracer) {
	if slices.EqualFunc(t.traces, old.traces, func(a, b trace) bool { return t.model.Name(a.Variable) == old.model.Name(b.Variable) }) {
		t.history = old.history
	}
}

func hasTarget(c *mpc.Controller, v model.Variable) bool {
	weight, terminal, _ := c.Weights(v)
	return weight != 0 || terminal != 0
}

// target is NaN where there is nothing to aim for.
func target(c *mpc.Controller, v model.Variable, t float64) float64 {
	if v.Kind == model.Param || !hasTarget(c, v) {
		return math.NaN()
	}
	return c.Target(v, t)
}

// evaluate readies value for one point of a trajectory.
func (t *tracer) evaluate(c *mpc.Controller, at float64, x, u []float64) {
	if t.evaluator == nil {
		return
	}
	parameters := t.evaluator.Parameters()
	for i := range parameters {
		parameters[i] = c.Parameter(model.Variable{Kind: model.Param, Index: i})
	}
	t.evaluator.Signals(t.signals, at, x, u)
}

func (t *tracer) value(c *mpc.Controller, v model.Variable, x, u []float64) float64 {
	switch v.Kind {
	case model.State:
		return x[v.Index]
	case model.Input:
		return u[v.Index]
	case model.Signal:
		return t.signals[v.Index]
	}
	return c.Parameter(v)
}

// add notes a step.
func (t *tracer) add(loop *mpc.Loop, s *wire.Sample, inputs []float64, took time.Duration) {
	c, x, row := loop.Controller(), loop.State(), t.history.Add()
	row[timeColumn], row[solveColumn] = s.T, micros(took)
	t.evaluate(c, s.T, x, inputs)
	for i, tr := range t.traces {
		measured := math.NaN()
		if tr.channel >= 0 && s.Present[tr.channel] {
			measured = s.Values[tr.channel]
		}
		cells := row[traceColumns+3*i:]
		cells[0], cells[1], cells[2] = t.value(c, tr.Variable, x, inputs), measured, target(c, tr.Variable, s.T)
	}
}

// show draws readings that came before the last step as that step's.
func (t *tracer) show(s *wire.Sample) {
	row := t.history.Last()
	for i, tr := range t.traces {
		if row != nil && tr.channel >= 0 && s.Present[tr.channel] {
			row[traceColumns+3*i+1] = s.Values[tr.channel]
		}
	}
}

// amend notes that the last step's inputs were replaced.
func (t *tracer) amend(inputs []float64) {
	row := t.history.Last()
	for i, tr := range t.traces {
		if row != nil && tr.Kind == model.Input {
			row[traceColumns+3*i] = inputs[tr.Index]
		}
	}
}

// view copies out what the live page draws.
func (p *plant) view() *live.View {
	p.mu.Lock()
	defer p.mu.Unlock()
	t, c := p.tracer, p.loop.Controller()
	view := &live.View{
		Summary: p.summary(), Dt: p.config.Control.Dt, Hidden: t.hidden,
		Times: t.history.Column(timeColumn), Solves: t.history.Column(solveColumn), Ahead: []wire.Number{},
	}
	if len(p.settings.Sensors) > 0 && !p.heard.IsZero() {
		view.Clock = &live.Clock{Unix: float64(p.clock().Last(p.heard).UnixMilli()) / 1e3, Seconds: p.settings.Period.Seconds() / p.config.Control.Dt}
	}
	for i, tr := range t.traces {
		low, high := c.Limits(tr.Variable)
		column := traceColumns + 3*i
		view.Traces = append(view.Traces, live.Trace{
			Name: t.model.Name(tr.Variable), Kind: tr.Kind.String(), Estimated: tr.learned, Min: wire.Number(low), Max: wire.Number(high),
			Value: t.history.Column(column), Measured: t.history.Column(column + 1), Target: t.history.Column(column + 2),
		})
	}
	if plan := c.Plan(); len(plan.Inputs) > 0 && !p.loop.Manual() {
		t.addPlan(view, c, plan)
	}
	return view
}

func (t *tracer) addPlan(view *live.View, c *mpc.Controller, plan mpc.Plan) {
	for k := 0; k < len(plan.States); k += 1 + len(plan.States)/maxAhead {
		at, x, u := plan.Times[k], plan.States[k], plan.Inputs[min(k, len(plan.Inputs)-1)]
		view.Ahead = append(view.Ahead, wire.Number(at))
		t.evaluate(c, at, x, u)
		for i, tr := range t.traces {
			if drawn := &view.Traces[i]; tr.Kind != model.Param {
				drawn.Plan = append(drawn.Plan, wire.Number(t.value(c, tr.Variable, x, u)))
				drawn.TargetAhead = append(drawn.TargetAhead, wire.Number(target(c, tr.Variable, at)))
			}
		}
	}
}
