package plots

import (
	"math"
	"strconv"

	"gonum.org/v1/plot"
)

// drawable reports whether v is finite, with room to spare for the sums that lay out an axis.
func drawable(v float64) bool { return math.Abs(v) < 1e300 }

// extent is the range of some drawable values.
type extent struct {
	low, high float64
	any       bool
}

func (e *extent) add(values ...float64) {
	for _, v := range values {
		if !drawable(v) {
			continue
		}
		if !e.any {
			*e = extent{v, v, true}
		}
		e.low, e.high = min(e.low, v), max(e.high, v)
	}
}

// flat reports whether the values differ only by rounding.
func (e extent) flat() bool {
	return e.high-e.low <= 1e-10*max(math.Abs(e.low), math.Abs(e.high))+1e-300
}

// near reports whether v can be shown without flattening the data.
func (e extent) near(v float64) bool {
	reach := 3 * (e.high - e.low)
	return e.flat() || e.low-reach <= v && v <= e.high+reach
}

// padded returns the range with a share of its width added on each side. It is never empty.
func (e extent) padded(share float64) (low, high float64) {
	pad := share * (e.high - e.low)
	if e.flat() {
		if pad = 0.05 * math.Abs(e.low); pad < 1e-290 {
			pad = 1
		}
	}
	return e.low - pad, e.high + pad
}

// ticks marks an axis at about that many round numbers.
type ticks int

// Ticks implements plot.Ticker.
func (n ticks) Ticks(low, high float64) []plot.Tick {
	rough := (high - low) / float64(n)
	step := math.Pow(10, math.Floor(math.Log10(rough)))
	switch ratio := rough / step; {
	case ratio > 7:
		step *= 10
	case ratio > 3:
		step *= 5
	case ratio > 1.4:
		step *= 2
	}
	var marks []plot.Tick
	for i := math.Ceil(low / step); i*step <= high && len(marks) < 4*int(n); i++ {
		label := "0"
		if i != 0 {
			label = strconv.FormatFloat(i*step, 'g', 12, 64)
		}
		if size := math.Abs(i * step); size >= 1e6 {
			rounded, _ := strconv.ParseFloat(label, 64)
			if short := strconv.FormatFloat(rounded, 'e', -1, 64); len(short) < len(label) {
				label = short
			}
		}
		marks = append(marks, plot.Tick{Value: i * step, Label: label})
	}
	return marks
}
