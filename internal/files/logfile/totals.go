package logfile

import (
	"math"
	"regexp"
	"slices"
)

// summaryWord is how a spreadsheet labels a row that sums up the rows above it.
var summaryWord = regexp.MustCompile(`(?i)^(((grand|sub)[ -]?)?totals?|.+ total|sum|summe|gesamt|somme|suma|totale|totaal|average|avg|mean|mittelwert|moyenne|median|min(imum)?|max(imum)?|sd|std\.? ?(dev)?|stdev)[.:]?$`)

// totalWord is a summaryWord that is no name for a mode.
var totalWord = regexp.MustCompile(`(?i)totals?:?$`)

// sums adds up the time and the values of a stream, as far as it was asked to.
type sums struct {
	rows   int
	totals []float64
}

// upTo returns the sums of the first rows of the time column, and then of each other column.
func (s *stream) upTo(rows int) []float64 {
	if s.sums.totals == nil || s.sums.rows > rows {
		s.sums = sums{totals: make([]float64, 1+len(s.values))}
	}
	for ; s.sums.rows < rows; s.sums.rows++ {
		if times := s.readings[0].times; s.sums.rows < len(times) {
			s.sums.totals[0] += times[s.sums.rows]
		}
		for k, values := range s.values {
			if v := values[s.sums.rows]; !math.IsNaN(v) {
				s.sums.totals[1+k] += v
			}
		}
	}
	return s.sums.totals
}

// isSum allows for the rounding of a total that is shown with few digits.
func isSum(v, sum float64) bool { return sum != 0 && math.Abs(v-sum) <= 1e-4*math.Abs(sum) }

// isTotal reports whether a row sums up the rows above it. A word alone does not
// show that, as a column of modes may say "max": its numbers must agree too.
func (r *reader) isTotal(cells []string, line int) bool {
	s := r.lastStream
	if s == nil || s.rows < 2 {
		return false
	}
	labelled := false
	for i, cell := range cells {
		if i == r.series.place || i == r.time.place && startsNumber(cell) {
			continue
		}
		fresh := (i >= len(s.last) || cell != s.last[i]) && (i >= len(s.first) || cell != s.first[i])
		labelled = labelled || len(cell) > 1 && !isDigit(cell[len(cell)-1]) && fresh && summaryWord.MatchString(cell)
	}
	if labelled && r.totalLine == line-1 {
		return true // a block of such rows may sum up one another
	}
	when := r.time.cell(cells)
	if labelled && r.run.cell(cells) == s.run && r.series.cell(cells) == s.series && slices.ContainsFunc(cells, totalWord.MatchString) {
		r.saidTotal = line
	}
	if !labelled && (r.Time == "" || !isMissing(when)) {
		return false
	}
	totals := s.upTo(s.rows)
	for k, c := range s.columns {
		if v, ok := new(numbers).parse(r.columns[c].cell(cells), 1); ok && (isSum(v, totals[1+k]) || r.Time == "" && isSum(v, totals[1+k]/float64(s.rows))) {
			return true
		}
	}
	if !labelled || r.Time == "" {
		return false
	}
	if t, ok := new(numbers).parse(when, 1); ok && r.timeline.first.form.number {
		sameStream := r.run.cell(cells) == s.run && r.series.cell(cells) == s.series
		return isSum(t, totals[0]) || sameStream && t <= s.readings[0].times[s.rows-1]
	}
	_, isStamp := parseStamp(when)
	return !isStamp && !startsNumber(when)
}

// dropLastTotal takes off the last row if it says "total", whatever its numbers, or if they are all sums.
func (r *reader) dropLastTotal() {
	s := r.lastStream
	if s == nil || r.saidTotal != s.line && !r.endsInSums(s) {
		return
	}
	last := s.rows - 1
	for i := range s.readings {
		s.readings[i].times = s.readings[i].times[:min(last, len(s.readings[i].times))]
	}
	for k, values := range s.values {
		s.values[k] = values[:last]
	}
	s.rows, r.sample = last, slices.DeleteFunc(r.sample, func(row sampled) bool { return row.stream == s && row.index == last })
	r.totals.add(s.line)
}

// endsInSums reports whether the time and all the values of the last row are the sums of their columns.
func (r *reader) endsInSums(s *stream) bool {
	const enough = 5 // rows, lest a short series add up by chance
	if s.rows < enough || r.Time != "" && !r.timeline.first.form.number {
		return false
	}
	last := s.rows - 1
	totals, times := s.upTo(last), s.readings[0].times
	for k, values := range s.values {
		if v := values[last]; !isSum(v, totals[1+k]) && v != totals[1+k] || r.Time == "" && slices.Contains(values[:last], v) {
			return false
		}
	}
	return r.Time == "" || isSum(times[last], totals[0]) && times[last] >= times[last-1] && !isGeometric(times)
}

// isGeometric reports whether the last times double, which makes each nearly the sum of those before.
func isGeometric(times []float64) bool {
	n := len(times)
	return isSum(times[n-1], 2*times[n-2]) && isSum(times[n-2], 2*times[n-3])
}
