package logfile

import (
	"fmt"
	"math"
	"slices"
	"strconv"
)

// sampleRows is how many rows are kept whole, to see whether series take turns in them.
const sampleRows = 2000

type sampled struct {
	stream *stream
	index  int
	cells  []string
}

// turns describes how the labels of some rows take turns.
type turns struct {
	frequent     bool // few labels, and most rows have another than the row before
	simultaneous bool // they change with no step in time
	distinct     bool // some value follows the last of its own label far more closely than the row before
}

// noteInterleaving has a note if the rows of a stream look like several series.
// It is no error, since one curve through the readings of several sensors or subjects may be what is wanted.
func (r *reader) noteInterleaving() (notes []string) {
	if r.sample == nil {
		return nil
	}
	s := r.sample[0].stream
	rows := slices.DeleteFunc(r.sample, func(row sampled) bool { return row.stream != s })
	labels := make([]string, len(rows))
	for _, i := range r.unused() {
		for k, row := range rows {
			labels[k] = at(row.cells, i)
		}
		t := r.turnsOf(rows, labels)
		if !t.frequent || !t.simultaneous && !t.distinct {
			continue
		}
		what := fmt.Sprintf("the rows take turns by column %s, as %s and %s do", quote(r.header.cells[i]), quote(labels[0]),
			quote(labels[slices.IndexFunc(labels, func(label string) bool { return label != labels[0] })]))
		advice := fmt.Sprintf("if it tells runs apart, add `runs: %s` under `fit`%s", r.header.key(i), r.orLong(i))
		// A relay that chatters gives turns too. But it has one state at a time, is a number or a word such as "on", or is itself wanted.
		_, isWord := ParseWord(labels[0])
		if t.distinct && (t.simultaneous || len(s.columns) == 1 && !isWord && !startsNumber(labels[0])) {
			return []string{what + ", and their values clearly differ, but they are read as one series, so the fit runs between them; " + advice}
		} else if notes == nil {
			notes = []string{what + ", and are read as one series; " + advice}
		}
	}
	// With no labels, a row's place among those of its time is one.
	place := 0
	for k := range rows {
		if place++; k == 0 || r.time.cell(rows[k].cells) != r.time.cell(rows[k-1].cells) {
			place = 0
		}
		labels[k] = strconv.Itoa(place)
	}
	if t := r.turnsOf(rows, labels); notes == nil && r.Time != "" && t.frequent && t.distinct {
		notes = []string{"each time has several rows, which look like different series and are read as one; give each series a column of its own"}
	}
	return notes
}

func (r *reader) turnsOf(rows []sampled, labels []string) (t turns) {
	const apart = 3
	values := rows[0].stream.values
	last := map[string]int{} // the row of each label
	across, within := make([]float64, len(values)), make([]float64, len(values))
	var changes, instant int
	for k, label := range labels {
		if own, seen := last[label]; seen && own < k-1 {
			if changes++; r.Time != "" && r.time.cell(rows[k].cells) == r.time.cell(rows[k-1].cells) {
				instant++
			}
			for c, column := range values {
				v := column[rows[k].index]
				if a, w := math.Abs(v-column[rows[k-1].index]), math.Abs(v-column[rows[own].index]); !math.IsNaN(a + w) {
					across[c], within[c] = across[c]+a, within[c]+w
				}
			}
		}
		last[label] = k
	}
	for c := range values {
		t.distinct = t.distinct || across[c] > apart*within[c]
	}
	t.frequent = changes >= 4 && 2*changes >= len(rows) && 3*len(last) <= len(rows)
	// With all of n labels at each time, n - 1 of n changes take no time. A coarse clock gives more or fewer.
	share, all := float64(instant)/float64(changes), 1-1/float64(len(last))
	t.simultaneous = math.Abs(share-all) < 0.25*(1-all)+1/float64(changes)
	return t
}
