package ode

import (
	"github.com/proxmpc/proxmpc/internal/compile/unrolled"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// From this many states on, it pays to pass over the zeros of a Jacobian, if they are all but one entry in sparseShare.
const sparseFrom, sparseShare = 24, 6

// slopes is the Jacobian of a system at one point: dense, or where the system knows its pattern, the entries of that.
type slopes struct {
	n, width int
	evaluate func(dst []float64, t float64, x, u []float64)
	pattern  []unrolled.Entry // nil if values is dense
	values   []float64
}

func newSlopes(s System, n, held int) slopes {
	j := slopes{n: n, width: n + held}
	if steps := unrolled.Of(s); steps != nil && steps.Pattern != nil && n >= sparseFrom && sparseShare*len(steps.Pattern) < n*j.width {
		j.evaluate, j.pattern, j.values = steps.Slopes, steps.Pattern, make([]float64, len(steps.Pattern))
	} else {
		j.evaluate, j.values = s.Jacobian, make([]float64, n*j.width)
	}
	return j
}

func (j *slopes) at(t float64, x, u []float64) { j.evaluate(j.values, t, x, u) }

// push sets dst to the tangents of f, given those of its argument.
func (j *slopes) push(dst, point []float64, g *tangents) {
	switch {
	case j.pattern != nil:
		clear(dst)
		for k, e := range j.pattern {
			if row := dst[e.Row*g.stride:][:g.stride]; e.Column < j.n {
				linalg.Axpy(row, j.values[k], point[e.Column*g.stride:])
			} else if lane := e.Column - g.first; 0 <= lane && lane < len(row) {
				row[lane] += j.values[k]
			}
		}
		return
	case j.n >= 2*sparseFrom && mostlyZero(j.values):
		for i := range j.n {
			combineRows(dst[i*g.stride:][:g.stride], j.values[i*j.width:][:j.n], point)
		}
	default:
		linalg.Mul(dst, g.stride, j.values, j.width, 1, point, g.stride, j.n, g.stride, j.n)
	}
	g.addHeld(dst, 1, j.values)
}

// pull sets dst to weight times the Jacobian.
func (j *slopes) pull(dst, weight []float64) {
	if j.pattern == nil {
		combineRows(dst, weight, j.values)
		return
	}
	clear(dst)
	for k, e := range j.pattern {
		if w := weight[e.Row]; w != 0 {
			dst[e.Column] += w * j.values[k]
		}
	}
}

// combineRows sets dst to the sum of weight[i] times row i of matrix.
func combineRows(dst, weight, matrix []float64) {
	clear(dst)
	for i, w := range weight {
		if w != 0 {
			linalg.Axpy(dst, w, matrix[i*len(dst):])
		}
	}
}

func mostlyZero(matrix []float64) bool {
	filled := 0
	for _, v := range matrix {
		if v != 0 {
			filled++
		}
	}
	return sparseShare*filled < len(matrix)
}
