package estimate

import "github.com/proxmpc/proxmpc/internal/linalg"

// transition is the derivative F of the next unknowns by the present ones. It holds the rows of
// the states, and those of the parameters are the identity's. In one step a state of a large plant
// reaches only its neighbours, so products pass over the zeros on both sides of that band.
type transition struct {
	states, size int
	cells        []float64 // states x size
	first, end   []int     // among the states' columns, row i is zero outside [first[i], end[i])
}

func newTransition(states, size int) transition {
	return transition{states, size, make([]float64, states*size), make([]int, states), make([]int, states)}
}

func (t *transition) row(i int) []float64 { return t.cells[i*t.size:][:t.size] }

// measure finds the band, after the rows have changed.
func (t *transition) measure() {
	for i := range t.states {
		row, first, end := t.row(i), 0, t.states
		for first < end && row[first] == 0 {
			first++
		}
		for end > first && row[end-1] == 0 {
			end--
		}
		t.first[i], t.end[i] = first, end
	}
}

// addRow adds a multiple of row i to dst.
func (t *transition) addRow(dst []float64, weight float64, i int) {
	row := t.row(i)
	addScaled(dst[t.first[i]:t.end[i]], weight, row[t.first[i]:])
	for j := t.states; j < t.size; j++ {
		dst[j] += weight * row[j]
	}
}

// multiply adds the states' rows of F B to dst, and returns their number. The rows of B have a padded width.
func (t *transition) multiply(dst []float64, stride int, b []float64, width int) int {
	for i := 0; i < t.states; i += block {
		rows, first, end := min(block, t.states-i), t.first[i], t.end[i]
		for k := i; k < i+rows; k++ {
			first, end = min(first, t.first[k]), max(end, t.end[k])
		}
		for _, span := range [...][2]int{{first, end}, {t.states, t.size}} {
			if from := span[0]; from < span[1] {
				linalg.MulAdd(dst[i*stride:], stride, t.cells[i*t.size+from:], t.size, 1, b[from*width:], width, rows, width, span[1]-from)
			}
		}
	}
	return t.states
}
