package logfile

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
)

// timeline reads the times of all the streams of a log. A date such as 01/02/2024 has
// two readings, and both are followed until one meets a date that does not exist.
type timeline struct {
	*Request
	first    stamp
	example  sighting // the cell of first
	dropped  [2]bool  // the readings: the day first, the month first
	parted   *Error   // about the first cell at which they differ
	timed    bool     // some stamp has a time of day
	midnight tally    // the rows at which a time with no date passed midnight
}

// track is the times of one stream.
type track struct {
	file      string
	readings  [2]reading
	times     []float64 // once they are settled
	previous  sighting
	clock     int64 // the last time of day, in seconds
	midnights int64
	advice    string // on what to do if time runs backwards
}

type reading struct {
	times        []float64 // seconds since the log's first stamp, or the numbers as they are
	rises, falls int
	backwards    *Error
}

// turned reports whether time has just run backwards for the first time.
func (k *track) turned() bool {
	return slices.ContainsFunc(k.readings[:], func(r reading) bool { return r.backwards != nil && r.backwards.Line == k.previous.line })
}

func (t *timeline) add(k *track, n *numbers, at sighting) error {
	if isMissing(at.cell) {
		return errorAt(at.line, "the row has no time in column %q", t.Time)
	}
	var s stamp
	v, ok := 0.0, false
	if t.example.line == 0 || t.first.form.number || t.Epoch != 0 {
		v, ok = n.parse(at.cell, at.line)
	}
	switch {
	case !ok:
		s, ok = parseStamp(at.cell)
	case t.Epoch != 0:
		s, ok = sinceEpoch(v * t.Epoch.Seconds())
	default:
		s.form.number = true
	}
	if t.example.line == 0 {
		if t.first, t.example = s, at; !ok {
			return errorAt(at.line, "%s in column %q is not a number, a date such as 2024-03-15 10:30:00, or a clock time", quote(at.cell), t.Time)
		}
	}
	switch {
	case (!ok || s.form != t.first.form) && k.previous.line == 0:
		return errorAt(at.line, "%s in column %q is not a time like the log's first, %s", quote(at.cell), t.Time, quote(t.example.cell))
	case !ok || s.form != t.first.form:
		return errorAt(at.line, "%s in column %q is not a time like %s on line %d", quote(at.cell), t.Time, quote(k.previous.cell), k.previous.line)
	case s.form.number:
		k.extend(0, v, at)
	default:
		if err := t.addStamp(k, s, at); err != nil {
			return err
		}
	}
	k.previous = at
	return nil
}

func (t *timeline) addStamp(k *track, s stamp, at sighting) error {
	if k.previous.line == 0 {
		k.clock = t.first.seconds
	}
	if !s.form.dated && k.clock < day && k.clock-s.seconds > day/2 {
		k.midnights++
		t.midnight.add(at.line)
	}
	k.clock, t.timed = s.seconds, t.timed || s.timed
	for i := range k.readings {
		if t.dropped[i] = t.dropped[i] || !s.valid[i] || t.Dates == [2]DateOrder{MonthFirst, DayFirst}[i]; !t.dropped[i] {
			k.extend(i, s.since(t.first, i)+float64(k.midnights*day), at)
		}
	}
	if t.dropped[0] && t.dropped[1] {
		return errorAt(at.line, "the date %s in column %q does not exist with the day and the month in the order of this log", quote(at.cell), t.Time)
	}
	if t.parted == nil && s.since(t.first, 0) != s.since(t.first, 1) {
		t.parted = errorAt(at.line, "the date %s may have the day or the month first: set `dates: day-first` or `dates: month-first` under `fit`", quote(at.cell))
		t.parted.File = k.file
	}
	return nil
}

func (k *track) extend(i int, v float64, at sighting) {
	r := &k.readings[i]
	if n := len(r.times); n > 0 && v > r.times[n-1] {
		r.rises++
	} else if n > 0 && v < r.times[n-1] {
		if r.falls++; r.backwards == nil {
			r.backwards = errorAt(at.line, "time runs backwards: %s follows %s on line %d", quote(at.cell), quote(k.previous.cell), k.previous.line)
		}
	}
	r.times = append(r.times, v)
}

// finish settles the times of the streams of each run. It returns their calendars, and notes on how times were read.
func (t *timeline) finish(runs [][]*stream) (calendars []*calendar, notes []string, err error) {
	calendars, streams := make([]*calendar, len(runs)), slices.Concat(runs...)
	if t.Time == "" {
		for _, s := range streams {
			for row := range s.rows {
				s.times = append(s.times, float64(row)*t.Dt)
			}
		}
		return calendars, nil, nil
	}
	which := slices.Index(t.dropped[:], false)
	if !t.dropped[0] && !t.dropped[1] && t.parted != nil && slices.ContainsFunc(runs, readingsDiffer) {
		return nil, nil, t.parted
	}
	if notes, err = orient(streams, which); err != nil {
		return nil, nil, err
	} else if t.first.form.number {
		return calendars, append(notes, t.numberNotes(streams[0].times)...), nil
	}
	unit, notes := t.unit(notes)
	for k, run := range runs {
		calendars[k] = &calendar{t.first, which, earliest(run, which), unit.Seconds()}
		for _, s := range run {
			for row, v := range s.times {
				s.times[row] = (v - calendars[k].origin) / unit.Seconds()
			}
		}
	}
	return calendars, t.midnight.note(notes, "the clock is taken to have passed midnight"), nil
}

func earliest(run []*stream, which int) float64 {
	least := math.Inf(1)
	for _, s := range run {
		least = min(least, slices.Min(s.readings[which].times))
	}
	return least
}

// readingsDiffer reports whether it matters to a run if the day or the month comes first.
func readingsDiffer(run []*stream) bool {
	shift := earliest(run, 0) - earliest(run, 1)
	return slices.ContainsFunc(run, func(s *stream) bool {
		return !slices.EqualFunc(s.readings[0].times, s.readings[1].times, func(a, b float64) bool { return math.Abs(a-b-shift) < 1 })
	})
}

// orient picks a reading, and turns round a log that has its newest row first.
func orient(streams []*stream, which int) (notes []string, err error) {
	var rises, falls int
	for _, s := range streams {
		r := &s.readings[which]
		s.times, rises, falls = r.times, rises+r.rises, falls+r.falls
	}
	for _, s := range streams {
		if fault := s.readings[which].backwards; rises == 0 && falls > 1 {
			notes = []string{"the newest row comes first, so the log is read from its end"}
			slices.Reverse(s.times)
			for _, values := range s.values {
				slices.Reverse(values)
			}
		} else if fault != nil {
			fault.File, fault.Message = s.file, fault.Message+"; "+cmp.Or(s.advice, "sort the rows, or give each run a file of its own")
			return nil, fault
		}
	}
	return notes, nil
}

func (t *timeline) unit(notes []string) (time.Duration, []string) {
	unit := t.Unit
	if unit == 0 {
		name := "seconds"
		if unit = time.Second; !t.timed {
			name, unit = "days", day*time.Second
		}
		notes = append(notes, fmt.Sprintf("time is counted in %s from the first row; `time_unit` under `fit` sets another unit", name))
	}
	if t.first.minutes && !t.first.form.dated {
		notes = append(notes, fmt.Sprintf("times such as %s are read as hours:minutes", quote(t.example.cell)))
	}
	return unit, notes
}

// numberNotes says when plain numbers look like dates of this century.
func (t *timeline) numberNotes(times []float64) []string {
	within := func(unit, from, to float64) bool { return times[0] >= from*unit && times[len(times)-1] < to*unit }
	const year2000, year2060 = 36526, 58441 // as spreadsheets number the days
	if within(1, year2000, year2060) {
		return []string{fmt.Sprintf("times such as %s are taken as they are; if they are a spreadsheet's dates, time is in days", quote(t.example.cell))}
	}
	const year1970 = 25569
	for k, word := range []string{"s", "ms", "us", "ns"} {
		if within(day*math.Pow(1000, float64(k)), year2000-year1970, year2060-year1970) {
			return []string{fmt.Sprintf("times such as %s look like %sseconds since 1970, and are taken as they are; `epoch: %s` under `fit` counts them from the first row, in `time_unit`",
				quote(t.example.cell), []string{"", "milli", "micro", "nano"}[k], word)}
		}
	}
	return nil
}

// calendar turns dates into the times of a run.
type calendar struct {
	first        stamp
	which        int     // reading
	origin, unit float64 // in seconds; the first counts from first
}

// IsDate reports whether text is a date or a time of day.
func IsDate(text string) bool {
	_, ok := parseStamp(text)
	return ok
}

// At returns the time of a date or a time of day, if the log's times are of that kind.
// With no zone, it is in that of the first row.
func (t *Table) At(text string) (float64, bool) {
	c := t.calendar
	s, ok := parseStamp(text)
	if !ok || c == nil || !s.valid[c.which] || s.form.dated && !c.first.form.dated || s.form.zoned && !c.first.form.zoned {
		return 0, false
	}
	if !s.form.zoned {
		s.seconds += c.first.offset
	}
	if s.form.dated {
		return (s.since(c.first, c.which) - c.origin) / c.unit, true
	}
	// A time of day is its first occurrence in the run, or else on the day that the run begins.
	s.days = c.first.days
	seconds := math.Mod(math.Mod(s.since(c.first, c.which)-c.origin, day)+day, day)
	if end := t.Time[len(t.Time)-1] * c.unit; seconds-end > day-seconds {
		seconds -= day
	}
	return seconds / c.unit, true
}
