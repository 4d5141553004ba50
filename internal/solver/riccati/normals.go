package riccati

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/linalg"
)

// MostNormals is the most that one call of Normals finds.
const MostNormals = 32

// Normals finds how some outputs depend on the inputs of a dense model that has been solved, in coordinates in which
// its Hessian is the identity. The inner product of two normals is so what a unit force on one output does to the other.
//
// cells are the outputs' places in a block, the latest stage first. Each gets a column of dst, which has a row for
// each input at each stage, stride apart. The rows after the first cell's stage are 0, and are not written.
func (m *Model) Normals(dst []float64, stride int, cells []int) {
	w, size := m.Width, MostNormals*m.Width
	slopes, spare, moves := m.normals[:size], m.normals[size:2*size], m.normals[2*size:]
	begun := 0
	for k := cells[0] % m.Stride; k >= 0; k-- {
		if begun > 0 {
			linalg.Mul(spare, w, slopes, w, 1, m.Matrix(k), w, begun, linalg.Pad(m.Size), m.States)
		}
		for slopes, spare = spare, slopes; begun < len(cells) && cells[begun]%m.Stride == k; begun++ {
			slope := slopes[begun*w:][:w]
			clear(slope)
			if j := cells[begun] / m.Stride; j < m.Size {
				slope[j] = 1
			} else {
				m.Outer.AddRow(slope, j-m.Size, k, 1)
			}
		}
		for i := m.Inputs - 1; i >= 0; i-- {
			at, row := i*m.Stride+k, dst[(k*m.Inputs+i)*stride:][:len(cells)]
			inverse, earlier := 0.0, m.Policy.Coupling(k, i)[m.States:]
			if k < m.N {
				inverse = m.Free[at] * m.Policy.Inverse[at]
			}
			root := math.Sqrt(inverse)
			for c := range begun {
				slope := slopes[c*w+m.States:][:i+1]
				move := -inverse * slope[i]
				row[c], moves[c*m.Inputs+i] = root*slope[i], move
				for l, v := range earlier {
					slope[l] += move * v
				}
			}
			clear(row[begun:])
		}
		if k < m.N {
			linalg.MulAdd(slopes, w, moves, m.Inputs, 1, m.Policy.Stage(k), w, begun, linalg.Pad(m.States), m.Inputs)
		}
	}
}
