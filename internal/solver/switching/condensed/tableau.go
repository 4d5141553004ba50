package condensed

import "github.com/proxmpc/proxmpc/internal/linalg"

// foldDepth is how many updates gather before they are folded into the base.
const foldDepth = 16

// tableau is a symmetric matrix under sweeps, kept as a base minus a stack of
// updates v v'/pivot. A sweep then costs a column and not the whole matrix, and
// is undone by popping the stack. The diagonal is the caller's to keep.
type tableau struct {
	size, stride int
	depth, room  int
	base         []float64
	updates      []float64 // room x stride
	weights      []float64 // -1/pivot
	scratch      []float64
	work         int
}

func newTableau(capacity int) tableau {
	stride := linalg.Pad(capacity)
	room := 5*capacity + 4*foldDepth
	return tableau{
		room:    room,
		base:    linalg.Aligned(capacity * stride),
		updates: linalg.Aligned(room * stride),
		weights: make([]float64, room),
		scratch: linalg.Aligned(max(room, foldDepth*stride)),
	}
}

// resize empties the tableau.
func (t *tableau) resize(size int) {
	t.size, t.stride, t.depth = size, linalg.Pad(size), 0
	clear(t.base[:size*t.stride])
}

// row returns a row of the base, which is the tableau's once it is folded.
func (t *tableau) row(p int) []float64 { return t.base[p*t.stride : (p+1)*t.stride] }

// column sets dst to column p, whose diagonal entry is given.
func (t *tableau) column(dst []float64, p int, diagonal float64) {
	copy(dst, t.row(p))
	if t.depth > 0 {
		factors := t.scratch[:t.depth]
		for k, w := range t.weights[:t.depth] {
			factors[k] = w * t.updates[k*t.stride+p]
		}
		linalg.MulAdd(dst, t.stride, factors, t.depth, 1, t.updates, t.stride, 1, t.stride, t.depth)
	}
	dst[p] = diagonal
	t.work += 20 + t.depth*(1+t.stride/12)
}

// sweep pushes the sweep on p, given its column, and updates the diagonal. The
// sign is 1 to sweep p out and -1 to sweep it back. It returns the update.
func (t *tableau) sweep(column, diagonal []float64, p int, sign float64) []float64 {
	v := t.updates[t.depth*t.stride:][:t.stride]
	copy(v, column)
	weight := -1 / column[p]
	v[p] += sign
	diagonal = diagonal[:len(v)]
	for i, x := range v {
		diagonal[i] += weight * x * x
	}
	diagonal[p], t.weights[t.depth] = weight, weight
	t.depth++
	t.work += 10 + t.stride
	return v
}

// fold moves the updates into the base. They can then no longer be undone.
func (t *tableau) fold(diagonal []float64) {
	for from := 0; from < t.depth; from += foldDepth {
		count := min(foldDepth, t.depth-from)
		updates, scaled := t.updates[from*t.stride:], t.scratch[:count*t.stride]
		clear(scaled)
		for k := range count {
			linalg.Axpy(scaled[k*t.stride:][:t.stride], t.weights[from+k], updates[k*t.stride:][:t.stride])
		}
		linalg.MulAdd(t.base, t.stride, scaled, 1, t.stride, updates, t.stride, t.size, t.stride, count)
		t.work += (count + 4) * t.size * t.stride / 24
	}
	t.depth = 0
	for p := range t.size {
		t.base[p*t.stride+p] = diagonal[p]
	}
}
