package bench

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Markdown returns the report as tables.
func (r *Report) Markdown() string {
	var page strings.Builder
	for _, b := range r.blocks() {
		fmt.Fprintf(&page, "## %s\n\n%s\n\n", b.title, b)
	}
	return page.String() + "Times are in µs unless marked. docs/performance.md says what each table means.\n"
}

// blocks returns the tables of the sections that were measured.
func (r *Report) blocks() []*block {
	return slices.DeleteFunc([]*block{
		r.machine(), r.against("acados", "Against acados", headline), r.against("large", "Large plants at their limits", large),
		r.switching(), r.portable(), r.horizon(), r.states(), r.memory(), r.feedback(), r.deadlines(),
	}, (*block).empty)
}

func (r *Report) machine() *block {
	b, m := &block{name: "machine", title: "The machine"}, r.Machine
	b.note("Measured on %s with %s%s%s. The yardstick took %.1f µs.", strings.TrimSpace(m.Processor+" ("+m.Platform+")"), m.Go,
		when(m.Tags != "", ", tags "+m.Tags), when(!m.Native, ", and no machine code"), r.Yardstick)
	if r.YardstickMedian > 1.1*r.Yardstick {
		b.note("**The machine's speed varied during this run:** the yardstick's median was %.1f µs.", r.YardstickMedian)
	}
	return b
}

func (r *Report) loops(names []string) []Loop {
	return slices.DeleteFunc(slices.Clone(r.Suite), func(l Loop) bool { return !slices.Contains(names, l.Problem) })
}

func code(name string) string { return "`" + name + "`" }

// meanOf returns the geometric mean of a figure over the loops, in bold.
func meanOf(loops []Loop, of func(Loop) float64) string {
	var values []float64
	for _, l := range loops {
		values = append(values, of(l))
	}
	return "**" + optional(geometricMean(values)) + "**"
}

// caveats notes the runs that were not good, and any times that are not of this run.
func (b *block) caveats(loops []Loop) {
	for _, l := range loops {
		if l.Shortfalls != nil {
			b.note("**`%s` falls short:** %s.", l.Problem, strings.Join(l.Shortfalls, "; "))
		}
	}
	if slices.ContainsFunc(loops, func(l Loop) bool { return l.Acados.Scaled }) {
		b.note("A time marked ~ was recorded in another run, and is scaled by the yardstick.")
	}
}

func (r *Report) against(name, title string, problems []string) *block {
	b := newTable(name, title, "problem", "mean", "acados's mean", "times as fast", "worst warm step", "first step", "acados's worst step",
		"cost / reference", "acados's cost / reference")
	loops, gain := r.loops(problems), func(l Loop) float64 { return ratio(l.Acados.Mean, l.Mean) }
	for _, l := range loops {
		mark := when(l.Acados.Scaled, "~")
		b.row(code(l.Problem), figure(l.Mean), mark+optional(l.Acados.Mean), optional(gain(l)), figure(l.WorstWarm), figure(l.First),
			mark+optional(l.Acados.Worst), cost(l.Cost), cost(l.Acados.Cost))
	}
	if len(loops) > 2 {
		b.row("geometric mean", "", "", meanOf(loops, gain), "", "", "", "", "")
	}
	b.caveats(loops)
	return b
}

func (r *Report) switching() *block {
	b := newTable("switching", "Switching inputs", "problem", "mean", "worst warm step", "first step", "cost / reference")
	loops := r.loops(switching)
	for _, l := range loops {
		b.row(code(l.Problem), figure(l.Mean), figure(l.WorstWarm), figure(l.First), cost(l.Cost))
	}
	b.caveats(loops)
	return b
}

func (r *Report) portable() *block {
	b := newTable("portable", "Without machine code", "problem", "mean, from the file", "times as fast as acados", "mean, generated", "times as fast as acados")
	fromFile := func(l Loop) float64 { return ratio(l.Acados.Mean, l.Interpreted) }
	fromGo := func(l Loop) float64 { return ratio(l.Acados.Mean, l.Generated) }
	loops := r.loops(smooth)
	for _, l := range loops {
		b.row(code(l.Problem), figure(l.Interpreted), optional(fromFile(l)), figure(l.Generated), optional(fromGo(l)))
	}
	if len(loops) > 2 {
		b.row("geometric mean", "", meanOf(loops, fromFile), "", meanOf(loops, fromGo))
	}
	return b
}

// growth returns a table with a column for each size, and notes the runs with steps that did not converge.
func growth(name, title, size string, sizeOf func(Growth) int, runs []Growth) *block {
	columns := []string{size}
	for _, g := range runs {
		if n := strconv.Itoa(sizeOf(g)); g.Problem == runs[0].Problem {
			columns = append(columns, n)
		}
	}
	b := newTable(name, title, columns...)
	for same := range slices.Chunk(runs, max(len(columns)-1, 1)) {
		warm, cold := []string{code(same[0].Problem) + ", mean warm step"}, []string{code(same[0].Problem) + ", first step"}
		for _, g := range same {
			warm, cold = append(warm, figure(g.Warm)), append(cold, figure(g.Cold))
			if g.Unconverged > 0 {
				b.note("Steps of `%s` that did not converge with %s = %d: %d.", g.Problem, size, sizeOf(g), g.Unconverged)
			}
		}
		b.row(warm...)
		b.row(cold...)
	}
	return b
}

func (r *Report) horizon() *block {
	return growth("horizon", "Growth with the horizon", "horizon", func(g Growth) int { return g.Horizon }, r.Horizon)
}

func (r *Report) states() *block {
	return growth("states", "Growth with the states", "states", func(g Growth) int { return g.States }, r.States)
}

func (r *Report) memory() *block {
	b := newTable("memory", "Memory and construction", "problem", "memory, kB", "loading the file, ms", "building the controller, ms")
	for _, m := range r.Memory {
		b.row(code(m.Problem), figure(float64(m.total())/1e3), figure(m.Load/1e3), figure(m.Construct/1e3))
	}
	return b
}

func (r *Report) feedback() *block {
	b := newTable("feedback", "Prepare and Feedback", "problem", "`Feedback`, mean", "`Feedback`, worst", "`Prepare`, mean", "cost / reference")
	for _, f := range r.Feedback {
		b.row(code(f.Problem), figure(f.Feedback.Mean), figure(f.Feedback.Max), figure(f.Prepare.Mean), cost(f.Cost))
	}
	return b
}

func (r *Report) deadlines() *block {
	b := newTable("deadlines", "Deadlines", "problem", "budget", "steps cut short", "steps late", "overrun, 99th percentile", "overrun, worst", "cost / reference")
	for _, d := range r.Deadlines {
		b.row(code(d.Problem), figure(d.Budget), percent(d.CutShort), percent(d.Late), figure(d.Overrun.P99), figure(d.Overrun.Max), cost(d.Cost))
		if d.Lost > 0 {
			b.note("With a budget of %s, `%s` ran away in %d of %d loops.", figure(d.Budget), d.Problem, d.Lost, d.Loops)
		}
	}
	return b
}
