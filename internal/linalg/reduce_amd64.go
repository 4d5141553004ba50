//go:build !purego

package linalg

// Both need a length of 4 or more.

//go:noescape
func extremesVector(a *float64, n int) (least, most float64)

//go:noescape
func beyondVector(y, step, lower, upper *float64, n int) float64

func extremes(a []float64) (least, most float64) {
	if len(a) < 4 || inUse == plain {
		return extremesGo(a)
	}
	return extremesVector(&a[0], len(a))
}

func beyond(y, step, lower, upper []float64) float64 {
	if len(y) < 4 || inUse == plain {
		return beyondGo(y, step, lower, upper)
	}
	return beyondVector(&y[0], &step[0], &lower[0], &upper[0], len(y))
}
