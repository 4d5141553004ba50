//go:build purego || !amd64

package linalg

func extremes(a []float64) (least, most float64) { return extremesGo(a) }

func beyond(y, step, lower, upper []float64) float64 { return beyondGo(y, step, lower, upper) }
