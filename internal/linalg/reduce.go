package linalg

import "math"

// Extremes returns the least and the largest of a, leaving out NaN.
func Extremes(a []float64) (least, most float64) { return extremes(a) }

// Beyond returns the most by which y[i] + step[i] lies outside [lower[i], upper[i]], over the
// length of y and leaving out NaN. If every one is inside, that is minus the least room.
func Beyond(y, step, lower, upper []float64) float64 {
	return beyond(y, step[:len(y)], lower[:len(y)], upper[:len(y)])
}

func extremesGo(a []float64) (least, most float64) {
	least, most = math.Inf(1), math.Inf(-1)
	for _, v := range a {
		if v < least {
			least = v
		}
		if v > most {
			most = v
		}
	}
	return least, most
}

func beyondGo(y, step, lower, upper []float64) float64 {
	most := math.Inf(-1)
	for i, v := range y {
		if over := v - upper[i] + step[i]; over > most {
			most = over
		}
		if under := lower[i] - v - step[i]; under > most {
			most = under
		}
	}
	return most
}
