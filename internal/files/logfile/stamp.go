package logfile

import (
	"math"
	"strconv"
	"strings"
	"time"
)

// stamp is a date, a time of day, or both, as a cell gives it.
type stamp struct {
	form     form
	days     [2]int64 // since 1970, if the day comes first and if the month does
	valid    [2]bool  // whether the date exists in that order
	seconds  int64    // since midnight, in UTC if there is a zone
	offset   int64    // what the zone added to seconds
	fraction float64  // of a second
	timed    bool     // it has a time of day
	minutes  bool     // the time has two parts and was read as hours:minutes
}

// form is what must be the same in every row of a time column.
type form struct{ number, dated, zoned bool }

const day = 24 * 60 * 60

func parseStamp(cell string) (s stamp, ok bool) {
	s.valid = [2]bool{true, true}
	date, clock := cell, ""
	if colon := strings.IndexByte(cell, ':'); colon >= 0 {
		start := colon
		for start > 0 && isDigit(cell[start-1]) {
			start--
		}
		date, clock = strings.TrimRight(cell[:start], "Tt ,_"), cell[start:]
	}
	s.form.dated, s.timed = date != "", clock != ""
	return s, cell != "" && (!s.form.dated || s.readDate(date)) && (!s.timed || s.readClock(clock))
}

// sinceEpoch returns the stamp of so many seconds since 1970.
func sinceEpoch(seconds float64) (s stamp, ok bool) {
	whole := math.Floor(seconds)
	return stamp{form: form{dated: true, zoned: true}, valid: [2]bool{true, true}, seconds: int64(whole), fraction: seconds - whole, timed: true}, math.Abs(seconds) < 1e12
}

// since returns the seconds from another stamp, in one reading of the dates.
func (s stamp) since(other stamp, which int) float64 {
	return float64((s.days[which]-other.days[which])*day+s.seconds-other.seconds) + (s.fraction - other.fraction)
}

// joinDateAndClock makes one stamp of two cells. A spreadsheet may have given the date a midnight.
func joinDateAndClock(date, clock string) string {
	for _, midnight := range []string{" 00:00:00", "T00:00:00", " 00:00", " 0:00"} {
		date = strings.TrimSuffix(date, midnight)
	}
	if days, digits := whole(date); digits == 5 && len(date) == 5 { // as a spreadsheet numbers them
		date = time.Date(1899, 12, 30+int(days), 0, 0, 0, 0, time.UTC).Format(time.DateOnly)
	}
	if isMissing(clock) {
		return ""
	}
	return date + " " + clock
}

// whole reads the digits at the start of s.
func whole(s string) (value int64, digits int) {
	for digits < len(s) && digits < 9 && isDigit(s[digits]) {
		value = 10*value + int64(s[digits]-'0')
		digits++
	}
	return value, digits
}

var namedMonths = []string{"2 Jan 2006", "2 January 2006", "Jan 2 2006", "January 2 2006", "2 Jan 06", "2006 Jan 2"}

func (s *stamp) readDate(date string) bool {
	var part [3]int64
	var digits [3]int
	rest, mark := date, byte(0)
	for i := range part {
		part[i], digits[i] = whole(rest)
		rest = rest[digits[i]:]
		if digits[i] == 0 || i < 2 && (rest == "" || !strings.Contains("-/.", rest[:1])) {
			return s.readNamedDate(date)
		}
		if i < 2 {
			mark, rest = rest[0], rest[1:]
		}
	}
	a, b, year := part[0], part[1], part[2]
	switch {
	case rest != "":
		return false
	case digits[0] == 4:
		s.days[0], s.valid[0] = civil(part[0], part[1], part[2])
		s.days[1], s.valid[1] = s.days[0], s.valid[0]
		return s.valid[0]
	case digits[2] == 2 && mark != '-': // with dashes, the year may as well be first
		year += 1900
		if year < 1969 {
			year += 100
		}
	case digits[2] != 4:
		return false
	}
	s.days[0], s.valid[0] = civil(year, b, a)
	s.days[1], s.valid[1] = civil(year, a, b)
	if mark == '.' { // those who write dots put the day first
		s.days[1], s.valid[1] = s.days[0], s.valid[0]
	}
	return s.valid[0] || s.valid[1]
}

func (s *stamp) readNamedDate(date string) bool {
	words := strings.FieldsFunc(date, func(r rune) bool { return strings.ContainsRune(" -/.,", r) })
	for _, layout := range namedMonths {
		if t, err := time.Parse(layout, strings.Join(words, " ")); err == nil {
			s.days = [2]int64{t.Unix() / day, t.Unix() / day}
			return true
		}
	}
	return false
}

// civil returns the days from 1970 to a date, and whether the date exists.
func civil(year, month, dayOfMonth int64) (int64, bool) {
	t := time.Date(int(year), time.Month(month), int(dayOfMonth), 0, 0, 0, 0, time.UTC)
	return t.Unix() / day, int64(t.Month()) == month && int64(t.Day()) == dayOfMonth
}

// readClock reads h:mm, h:mm:ss.f or m:ss.f, then any AM, PM or zone.
func (s *stamp) readClock(rest string) bool {
	var part [3]int64
	parts := 0
	for {
		value, digits := whole(rest)
		if digits == 0 || parts > 0 && (digits > 2 || value > 59) {
			return false
		}
		part[parts], rest = value, rest[digits:]
		if parts++; parts == len(part) || !strings.HasPrefix(rest, ":") {
			break
		}
		rest = rest[1:]
	}
	if rest != "" && (rest[0] == '.' || rest[0] == ',') {
		after := strings.TrimLeft(rest[1:], "0123456789")
		s.fraction, _ = strconv.ParseFloat("0."+rest[1:len(rest)-len(after)], 64) // only digits
		rest = after
		if parts == 2 {
			if s.form.dated {
				return false
			}
			part, parts = [3]int64{0, part[0], part[1]}, 3
		}
	}
	rest = strings.TrimLeft(rest, " \u202f")
	if half := strings.ToUpper(rest[:min(2, len(rest))]); half == "AM" || half == "PM" {
		if part[0] > 12 {
			return false
		}
		part[0] %= 12
		if half == "PM" {
			part[0] += 12
		}
		rest = trim(rest[2:])
	}
	s.seconds, s.minutes = 3600*part[0]+60*part[1]+part[2], parts == 2
	return (!s.form.dated || s.seconds <= day) && s.readZone(rest)
}

func (s *stamp) readZone(zone string) bool {
	if zone == "" {
		return true
	}
	s.form.zoned = true
	for _, utc := range []string{"Z", "z", "UTC", "GMT"} {
		zone = strings.TrimPrefix(zone, utc)
	}
	if zone == "" {
		return true
	}
	offset, digits := whole(strings.Replace(zone[1:], ":", "", 1))
	if digits != len(zone)-1-min(1, strings.Count(zone, ":")) || digits == 0 || digits > 4 {
		return false
	}
	if digits <= 2 {
		offset *= 100
	}
	offset = offset/100*3600 + offset%100*60
	if zone[0] == '+' {
		offset = -offset
	}
	s.seconds, s.offset = s.seconds+offset, offset
	return zone[0] == '+' || zone[0] == '-'
}
