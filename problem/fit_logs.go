package problem

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"slices"
	"strconv"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/files/logfile"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
	"github.com/proxmpc/proxmpc/model"
)

// Selection picks other parts of a log than the fit section does, as for validation.
type Selection struct {
	// Columns gives another column, or series, for some of the model's names.
	Columns map[string]string
	// From and To are the ends of the span: numbers, or dates if the log has those. Empty is open.
	From, To string
}

// ReadLog is [Fit.ReadLogs] for one file that holds one run.
func (f *Fit) ReadLog(path string) (log estimate.Log, notes []string, err error) {
	logs, notes, err := f.ReadLogs(path)
	if err != nil {
		return log, nil, err
	} else if len(logs) > 1 {
		return log, nil, fmt.Errorf("%s has %d runs: read it with ReadLogs", path, len(logs))
	}
	return logs[0], notes, nil
}

// ReadLogs reads files, and returns a log for each run in them. Files that lack columns
// are joined on time. The notes say what was skipped or assumed, and are for the user to see.
func (f *Fit) ReadLogs(paths ...string) (logs []estimate.Log, notes []string, err error) {
	if logs, notes, err = f.ReadSelection(Selection{From: f.span[0], To: f.span[1]}, paths...); err != nil {
		return nil, nil, err
	}
	return logs, append(notes, f.modelNotes(logs)...), nil
}

// ReadSelection is [Fit.ReadLogs] with other columns, and with a span of its own in place of `from` and `to`.
func (f *Fit) ReadSelection(s Selection, paths ...string) (logs []estimate.Log, notes []string, err error) {
	if f.problem == nil || len(paths) == 0 {
		return nil, nil, errors.New("problem: reading needs the fit section of a file, and at least one log")
	}
	request, err := f.requestWith(s.Columns)
	if err != nil {
		return nil, nil, err
	}
	sources, err := f.load(request, paths, s.Columns == nil)
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, nil, fmt.Errorf("cannot read %s: %w", inner.Path, inner.Err)
	} else if err != nil {
		return nil, nil, err
	}
	for _, runs := range sources {
		var skipped []string
		for _, table := range runs {
			log, err := f.log(table, s)
			if err != nil {
				return nil, nil, err
			} else if len(runs) > 1 && !f.measures(log) {
				skipped = append(skipped, quote(table.Run))
			} else {
				logs = append(logs, log)
			}
		}
		if notes = append(notes, runs[0].Notes...); len(skipped) == len(runs) {
			return nil, nil, fmt.Errorf("%s: no run has a measurement in the rows to fit", runs[0].Name)
		} else if skipped != nil {
			notes = append(notes, fmt.Sprintf("%s: runs with no measurement to fit are left out: %s", runs[0].Name, few(skipped)))
		}
	}
	return logs, append(notes, f.inputNotes(logs)...), nil
}

// Column returns the column, or the series, that is read for a name of the model, or "" if there is none.
func (f *Fit) Column(name string) string {
	if i := slices.Index(f.names, name); i >= 0 {
		return f.request.Columns[i].Name
	}
	return ""
}

func (f *Fit) requestWith(columns map[string]string) (logfile.Request, error) {
	request := f.request
	request.Columns = slices.Clone(request.Columns)
	for name, column := range columns {
		i := slices.Index(f.names, name)
		if i < 0 {
			return request, fmt.Errorf("the fit has no column for %s%s", quote(name), suggest.Hint(name, f.names))
		}
		request.Columns[i] = logfile.Column{Name: column}
	}
	return request, nil
}

// load returns the runs of each file, or of the join of those that lack columns.
// A log that lacks them may also be one that the service recorded.
func (f *Fit) load(request logfile.Request, paths []string, mayBeRecorded bool) (sources [][]*logfile.Table, err error) {
	var partial []string
	var place int
	var refusal error
	for _, path := range paths {
		runs, err := logfile.LoadRuns(request, path)
		if info, _ := os.Stat(path); err != nil && (!errors.Is(err, logfile.ErrNoColumn) || info == nil || !info.Mode().IsRegular()) {
			return nil, err
		} else if err != nil && mayBeRecorded {
			runs = f.loadRecorded(request, path)
		}
		if runs != nil {
			sources = append(sources, runs)
		} else if partial = append(partial, path); refusal == nil {
			place, refusal = len(sources), err
		}
	}
	if len(partial) < 2 {
		return sources, refusal
	}
	joined, err := logfile.LoadRuns(request, partial...)
	if errors.Is(err, logfile.ErrNoColumn) {
		return nil, fmt.Errorf("%w\nnor can the files that lack columns be joined: %w", refusal, err)
	}
	return slices.Insert(sources, place, joined), err
}

// loadRecorded reads the columns with the model's own names, or returns nil.
func (f *Fit) loadRecorded(request logfile.Request, path string) []*logfile.Table {
	recorded := logfile.Request{Time: "t"}
	for i, name := range f.names {
		recorded.Columns = append(recorded.Columns, logfile.Column{Name: name, Optional: request.Columns[i].Optional})
	}
	runs, err := logfile.LoadRuns(recorded, path)
	if err != nil {
		return nil
	}
	runs[0].Notes = append(runs[0].Notes, path+": it lacks the columns named under `fit`, so those with the model's own names are used")
	return runs
}

func (f *Fit) log(table *logfile.Table, s Selection) (estimate.Log, error) {
	log := estimate.Log{Name: table.Name, Time: table.Time}
	if table.Run != "" {
		log.Name += ", run " + table.Run
	}
	for i, values := range table.Columns {
		if values != nil {
			log.Columns = append(log.Columns, estimate.Column{Name: f.names[i], Values: values})
		}
	}
	ends := [2]float64{math.Inf(-1), math.Inf(1)}
	for i, text := range []string{s.From, s.To} {
		if text == "" {
			continue
		}
		var err error
		if at, isDate := table.At(text); isDate {
			ends[i] = at
		} else if ends[i], err = strconv.ParseFloat(text, 64); err != nil || math.IsNaN(ends[i]) {
			return log, fmt.Errorf("%s: %s is neither a number nor a time of the kind that this log has", table.Name, quote(text))
		}
		log.Span = &estimate.Span{From: ends[0], To: ends[1]}
	}
	return log, nil
}

// within returns the values of a column in the span of a log, and the row of the first.
func within(log estimate.Log, values []float64) (part []float64, first int) {
	if log.Span == nil {
		return values, 0
	}
	first, _ = slices.BinarySearch(log.Time, log.Span.From)
	end, _ := slices.BinarySearch(log.Time, math.Nextafter(log.Span.To, math.Inf(1)))
	return values[first:max(first, end)], first
}

func present(v float64) bool { return !math.IsNaN(v) }

func (f *Fit) isInput(name string) bool {
	v, _ := f.Config.Model.Lookup(name)
	return v.Kind == model.Input
}

// measures reports whether a log has a measurement in its span.
func (f *Fit) measures(log estimate.Log) bool {
	return slices.ContainsFunc(log.Columns, func(c estimate.Column) bool {
		part, _ := within(log, c.Values)
		return !f.isInput(c.Name) && slices.ContainsFunc(part, present)
	})
}

func (f *Fit) timing(input string) estimate.FitInput {
	if i := slices.IndexFunc(f.Config.Inputs, func(other estimate.FitInput) bool { return other.Name == input }); i >= 0 {
		return f.Config.Inputs[i]
	}
	return estimate.FitInput{}
}

// inputNotes says, once for each input, if its first reading also stands for an earlier time.
func (f *Fit) inputNotes(logs []estimate.Log) (notes []string) {
	told := map[string]bool{}
	for _, log := range logs {
		for _, c := range log.Columns {
			timing, row := f.timing(c.Name), slices.IndexFunc(c.Values, present)
			part, first := within(log, c.Values)
			if !f.isInput(c.Name) || timing.Before != nil || row < 0 || len(part) == 0 || told[c.Name] {
				continue
			}
			late := log.Time[row] > log.Time[first] && timing.Between != estimate.BetweenNext
			if told[c.Name] = late || row >= first && c.Values[row] != 0 && (timing.Delay > 0 || timing.DelayParameter != ""); told[c.Name] {
				notes = append(notes, fmt.Sprintf("%s: %s is first given at t = %g, and is taken to be %g before then too; `before` in its entry of `columns` sets another value",
					log.Name, c.Name, log.Time[row], c.Values[row]))
			}
		}
	}
	return notes
}

// modelNotes says what the fit assumes that the rest of the file may not lead one to expect.
func (f *Fit) modelNotes(logs []estimate.Log) (notes []string) {
	var unset, prompt []string
	for i, state := range f.Config.Model.States() {
		lacks := func(log estimate.Log) bool {
			return !slices.ContainsFunc(log.Columns, func(c estimate.Column) bool { return c.Name == state })
		}
		unknown := slices.ContainsFunc(f.Config.Unknowns, func(u estimate.FitUnknown) bool { return u.Name == state })
		if math.IsNaN(f.Config.Start[i]) && !unknown && slices.ContainsFunc(logs, lacks) {
			unset = append(unset, state)
		}
	}
	if unset != nil {
		notes = append(notes, "a state that is not under `start`, and that a run does not measure, starts from 0: "+few(unset))
	}
	if loop := f.problem.Loop; loop != nil && loop.Control.Delay > 0 {
		for _, name := range loop.Control.Model.Inputs() {
			if f.problem.root.Get("fit", "columns", name, "delay") == nil {
				prompt = append(prompt, name)
			}
		}
		if prompt != nil {
			notes = append(notes, fmt.Sprintf("`control.delay` is not used in a fit; if the log has %s as commanded and not as it acted, add `delay: %g` to the entry in `columns`",
				few(prompt), loop.Control.Delay))
		}
	}
	return notes
}

// few lists some names, or the first of many.
func few(names []string) string {
	const most = 6
	if len(names) > most {
		names = append(names[:most-1:most-1], fmt.Sprintf("%d more", len(names)-most+1))
	}
	return series(names, "and")
}
