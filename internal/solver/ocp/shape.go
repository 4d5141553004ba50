package ocp

import (
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/linalg"
)

// A trajectory of up to fewLines cache lines fits the cache however its rows are spaced.
const fewLines = 64

// Shape is the sizes of a problem, and the layout of its blocks of rows.
type Shape struct {
	States, Inputs, Signals int // with the lifted inputs and their gaps
	Driven                  int // the inputs that are not lifted
	Size, Outputs           int // the length of z, and that plus the signals
	Horizon                 int // the most stages
	N                       int // the stages in use
	Stride                  int // the distance between rows
	Width                   int // Size, padded for the kernels
}

// NewShape returns the shape of a problem with some kinks lifted.
func NewShape(states, inputs, signals, lifted, horizon int) Shape {
	s := Shape{States: states, Inputs: inputs + lifted, Signals: signals + lifted, Driven: inputs, Horizon: horizon, N: horizon}
	s.Size = s.States + s.Inputs
	s.Outputs = s.Size + s.Signals
	s.Width = (s.Size + program.Lanes - 1) / program.Lanes * program.Lanes
	lines := horizon/program.Lanes + 1
	if lines*s.Size > fewLines { // an odd number, so that a stage's column spreads over the cache
		lines |= 1
	}
	s.Stride = lines * program.Lanes
	return s
}

// Lifted returns the number of lifted kinks.
func (s *Shape) Lifted() int { return s.Inputs - s.Driven }

// Gap returns the output that is the gap of the lifted input i.
func (s *Shape) Gap(i int) int { return s.Outputs - s.Inputs + i }

// Stages returns the number of stages at which input i is an unknown.
func (s *Shape) Stages(i int) int {
	if i < s.Driven {
		return s.N
	}
	return s.N + 1
}

// NewRows returns a block of so many rows of zeros.
func (s *Shape) NewRows(count int) []float64 { return linalg.Aligned(count * s.Stride) }

// Row returns the first n entries of row j of a block.
func (s *Shape) Row(rows []float64, j, n int) []float64 { return rows[j*s.Stride:][:n] }

// Column gathers stage k of the first len(dst) rows.
func (s *Shape) Column(dst, rows []float64, k int) []float64 {
	for j := range dst {
		dst[j] = rows[j*s.Stride+k]
	}
	return dst
}

// SetColumn is the inverse of Column, from row first on.
func (s *Shape) SetColumn(rows []float64, first, k int, src []float64) {
	for j, v := range src {
		rows[(first+j)*s.Stride+k] = v
	}
}

// Range returns how far output j travels in trajectory y: its largest value less its least.
func (s *Shape) Range(y []float64, j int) float64 {
	least, most := linalg.Extremes(s.Row(y, j, s.N+1))
	return most - least
}

// Larger is max without its care for NaN and the sign of zero, which is slow. It is a if b is NaN.
func Larger(a, b float64) float64 {
	if b > a {
		return b
	}
	return a
}

// Smaller is to min as Larger is to max.
func Smaller(a, b float64) float64 {
	if b < a {
		return b
	}
	return a
}

// Largest returns the largest absolute value in a row.
func Largest(row []float64) float64 {
	least, most := linalg.Extremes(row)
	return Larger(0, Larger(most, -least))
}

// Fill sets every entry of dst to v.
func Fill(dst []float64, v float64) {
	for ; len(dst) >= 4; dst = dst[4:] {
		dst[0], dst[1], dst[2], dst[3] = v, v, v, v
	}
	for i := range dst {
		dst[i] = v
	}
}

// SlideRows is Slide for the first n entries of each row of a block. The entries past them are spoiled.
func (s *Shape) SlideRows(rows []float64, n, by int) {
	if by > 1 || n < 2 {
		for at := 0; at < len(rows); at += s.Stride {
			Slide(rows[at:][:n], by)
		}
		return
	}
	copy(rows, rows[1:])
	for at := n - 1; at < len(rows); at += s.Stride {
		rows[at] = rows[at-1]
	}
}

// Slide moves a row towards its start, and repeats its last entry.
func Slide[T any](row []T, by int) {
	last := row[len(row)-1]
	for k := copy(row, row[min(by, len(row)):]); k < len(row); k++ {
		row[k] = last
	}
}
