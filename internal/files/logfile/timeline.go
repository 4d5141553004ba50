package logfile

import (
	"fmt"
	"slices"
	"time"
)

// timeline reads the time column. A date such as 01/02/2024 has two readings,
// and both are followed until one meets a date that does not exist.
type timeline struct {
	name     string
	numbers  *numbers
	order    DateOrder
	first    stamp
	previous sighting
	readings [2]reading // the day first, the month first
	parted   sighting   // the first cell at which the readings differ
	timed    bool       // some stamp has a time of day
	clock    int64      // the last time of day, in seconds
	midnight tally      // the rows at which a time with no date passed midnight
}

type reading struct {
	times     []float64 // seconds since the first row, or the numbers as they are
	dropped   bool
	backwards error
}

func (t *timeline) add(cell string, line int) error {
	if isMissing(cell) {
		return errorAt(line, "the row has no time in column %q", t.name)
	}
	started := t.previous.line > 0
	if !started || t.first.form.number {
		if v, ok := t.numbers.parse(cell, line); ok {
			t.first.form.number = true
			t.extend(&t.readings[0], v, cell, line)
			t.previous = sighting{line, cell}
			return t.readings[0].backwards
		}
	}
	s, ok := parseStamp(cell)
	if !started {
		t.first = s
	}
	if !ok || s.form != t.first.form {
		if started {
			return errorAt(line, "%s in column %q is not a time like %s on line %d", quote(cell), t.name, quote(t.previous.cell), t.previous.line)
		}
		return errorAt(line, "%s in column %q is not a number, a date such as 2024-03-15 10:30:00, or a clock time", quote(cell), t.name)
	}
	return t.addStamp(s, cell, line)
}

func (t *timeline) addStamp(s stamp, cell string, line int) error {
	if !s.form.dated && t.clock < day && t.clock-s.seconds > day/2 {
		t.midnight.add(line)
	}
	t.clock, t.timed = s.seconds, t.timed || s.timed
	var elapsed [2]float64
	for i := range t.readings {
		r := &t.readings[i]
		r.dropped = r.dropped || !s.valid[i] || t.order == [2]DateOrder{MonthFirst, DayFirst}[i]
		if !r.dropped {
			days := s.days[i] - t.first.days[i] + int64(t.midnight.count)
			elapsed[i] = float64(days*day+s.seconds-t.first.seconds) + (s.fraction - t.first.fraction)
			t.extend(r, elapsed[i], cell, line)
		}
	}
	if t.readings[0].dropped && t.readings[1].dropped {
		return errorAt(line, "the date %s in column %q does not exist with the day and the month in the order of this log", quote(cell), t.name)
	}
	if elapsed[0] != elapsed[1] {
		t.parted.see(line, cell)
	}
	t.previous = sighting{line, cell}
	return nil
}

func (t *timeline) extend(r *reading, v float64, cell string, line int) {
	if n := len(r.times); n > 0 && v < r.times[n-1] && r.backwards == nil {
		r.backwards = errorAt(line, "time runs backwards: %s follows %s on line %d; sort the rows, or give each run a file of its own",
			quote(cell), quote(t.previous.cell), t.previous.line)
	}
	r.times = append(r.times, v)
}

// finish returns the times in the given unit, and notes on how they were read.
func (t *timeline) finish(unit time.Duration) (times []float64, notes []string, err error) {
	if t.first.form.number {
		const year2000, year2060 = 36526, 58441 // as spreadsheets number the days
		if times = t.readings[0].times; times[0] >= year2000 && times[len(times)-1] < year2060 {
			notes = append(notes, fmt.Sprintf("times such as %s are taken as they are; if they are a spreadsheet's dates, time is in days", quote(t.previous.cell)))
		}
		return times, notes, nil
	}
	left := slices.DeleteFunc(t.readings[:], func(r reading) bool { return r.dropped })
	if len(left) == 2 && t.parted.line > 0 {
		return nil, nil, errorAt(t.parted.line, "the date %s may have the day or the month first: set `dates: day-first` or `dates: month-first` under `fit`", quote(t.parted.cell))
	}
	if left[0].backwards != nil {
		return nil, nil, left[0].backwards
	}
	if unit == 0 {
		name := "seconds"
		if unit = time.Second; !t.timed {
			name, unit = "days", day*time.Second
		}
		notes = append(notes, fmt.Sprintf("time is counted in %s from the first row; `time_unit` under `fit` sets another unit", name))
	}
	if t.first.minutes && !t.first.form.dated {
		notes = append(notes, fmt.Sprintf("times such as %s are read as hours:minutes", quote(t.previous.cell)))
	}
	times = left[0].times
	for i := range times {
		times[i] /= unit.Seconds()
	}
	return times, t.midnight.note(notes, "the clock is taken to have passed midnight"), nil
}
