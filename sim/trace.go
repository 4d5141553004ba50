package sim

import (
	"bufio"
	"encoding/csv"
	"io"
	"strconv"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/mpc"
)

// Trace is a run, step by step. Every slice has an entry for each step.
type Trace struct {
	T []float64
	// Series holds the states, the inputs, the signals that have a cost, a limit
	// or a sensor (or with AllSignals, all), and the parameters that are learned or that change.
	Series []Series

	// Micros is the controller's time in microseconds. Where a lost measurement
	// left it nothing to do, that is NaN and the Status is Refused.
	Micros     []float64
	Iterations []int
	Status     []mpc.Status

	allSignals bool
}

// Series is the course of one variable.
type Series struct {
	Name string
	Kind model.Kind
	// Values are the true ones at the start of each step. An input's are those
	// that acted on the plant then.
	Values []float64
	// Each of these is nil if there is none. Measured is kept where there is
	// noise, loss or an estimator, and is NaN where it was lost.
	Target, Estimate, Measured []float64
	Min, Max                   float64 // the limits; infinite where open
}

// cut keeps the first n steps.
func (t *Trace) cut(n int) {
	t.T, t.Micros, t.Iterations, t.Status = t.T[:n], t.Micros[:n], t.Iterations[:n], t.Status[:n]
	for i := range t.Series {
		s := &t.Series[i]
		for _, row := range [...]*[]float64{&s.Values, &s.Target, &s.Estimate, &s.Measured} {
			*row = (*row)[:min(n, len(*row))]
		}
	}
}

// Find returns the series with a name, or nil.
func (t *Trace) Find(name string) *Series {
	for i := range t.Series {
		if t.Series[i].Name == name {
			return &t.Series[i]
		}
	}
	return nil
}

// WriteCSV writes a header, then a row for each step: t, every state and every
// input, with the digits that give back the same numbers. With the [Config]'s
// AllSignals, the signals follow.
func (t *Trace) WriteCSV(w io.Writer) error {
	out := bufio.NewWriter(w)
	var columns [][]float64
	names := []string{"t"}
	for _, s := range t.Series {
		if s.Kind == model.State || s.Kind == model.Input || s.Kind == model.Signal && t.allSignals {
			columns, names = append(columns, s.Values), append(names, s.Name)
		}
	}
	_ = csv.NewWriter(out).WriteAll([][]string{names}) // Flush returns the first error
	var row []byte
	for k, time := range t.T {
		row = strconv.AppendFloat(row[:0], time, 'g', -1, 64)
		for _, column := range columns {
			row = strconv.AppendFloat(append(row, ','), column[k], 'g', -1, 64)
		}
		_, _ = out.Write(append(row, '\n'))
	}
	return out.Flush()
}
