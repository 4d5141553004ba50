package plant

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/float"
)

const (
	// relativeStep is the cube root of the machine's precision, which balances
	// rounding against the truncation error of a difference on both sides.
	relativeStep = 6e-6
	precision    = 0x1p-52

	// A variable below this size may be a small quantity or an ordinary one near zero. Its step is short enough
	// if the slopes on its two sides agree: nearly, where the step is a small share of the variable. If not, only trying several steps tells.
	ordinarySize = 0.1
	smallShare   = 1e-3
	agreement    = 1e-6
	ladderRatio  = 16
	ladderRungs  = 10
)

// differences finds the derivatives that a plant's code does not give.
type differences struct {
	f       Func
	t       float64
	x, u, p []float64
	point   []*float64 // the variables that are differenced, in the order of their columns

	center, above, below []float64
	coarse, gap          []float64
	given                []float64
	probes               []probe // by column
	owners               []int32 // for each row, the column that it is being differenced by, or -1
	groups               *groups // nil for a plant too small to gain by them
}

// newDifferences returns those by the parameters p[vary] and, unless the code gives them, by the states and the inputs.
func newDifferences(rows, states, inputs int, given bool, p []float64, vary []int) *differences {
	vector := func() []float64 { return make([]float64, rows) }
	d := &differences{
		x: make([]float64, states), u: make([]float64, inputs), p: p,
		center: vector(), above: vector(), below: vector(), coarse: vector(), gap: vector(),
	}
	if given {
		d.given = make([]float64, rows*(states+inputs))
	} else {
		for _, values := range [][]float64{d.x, d.u} {
			for j := range values {
				d.point = append(d.point, &values[j])
			}
		}
	}
	for _, k := range vary {
		d.point = append(d.point, &p[k])
	}
	d.probes, d.owners, d.groups = make([]probe, len(d.point)), make([]int32, rows), newGroups(rows, len(d.point))
	return d
}

// jacobian writes the derivatives of f by x, u and the parameters that vary to dst, which holds
// zeros. Those by x and u come from slopes, if it is not nil.
func (d *differences) jacobian(dst []float64, f, slopes Func, t float64, x, u []float64) {
	d.f, d.t = f, t
	copy(d.x, x)
	copy(d.u, u)
	width := len(d.point)
	if known := len(x) + len(u); slopes != nil {
		clear(d.given)
		slopes(d.given, t, x, u, d.p)
		width += known
		for i := range d.center {
			copy(dst[i*width:], d.given[i*known:][:known])
		}
		dst = dst[known:]
	}
	d.evaluate(d.center)
	if d.groups != nil && d.grouped(dst, width) {
		return
	}
	for j := range int32(len(d.point)) {
		for i := range d.owners {
			d.owners[i] = j
		}
		d.columns(dst, width, j)
	}
	if d.groups != nil {
		d.groups.learn(dst, width)
	}
}

func (d *differences) evaluate(dst []float64) { d.f(dst, d.t, d.x, d.u, d.p) }

// probe is two points round a variable. They are unequally far, or else a function that is odd would always look straight.
type probe struct {
	at, step float64
	up, down float64 // the reciprocals of their distances
}

func firstStep(v float64) float64 {
	if size := math.Abs(v); size >= ordinarySize {
		return relativeStep * size
	}
	return relativeStep
}

// sample evaluates the function on both sides of some variables at once.
func (d *differences) sample(columns []int32) {
	for _, j := range columns {
		p := &d.probes[j]
		*d.point[j] = p.at + 2*p.step
		p.up = 1 / (*d.point[j] - p.at)
	}
	d.evaluate(d.above)
	for _, j := range columns {
		p := &d.probes[j]
		*d.point[j] = p.at - p.step
		p.down = 1 / (p.at - *d.point[j])
	}
	d.evaluate(d.below)
	for _, j := range columns {
		*d.point[j] = d.probes[j].at
	}
}

// slope returns that of a row, and how far those of its two sides are apart. At the edge of the domain it has only one.
func (d *differences) slope(i int, p *probe) (slope, bend float64) {
	up, down := (d.above[i]-d.center[i])*p.up, (d.center[i]-d.below[i])*p.down
	switch slope = (up + 2*down) * (1.0 / 3); {
	case float.Finite(slope):
		return slope, math.Abs(up - down)
	case float.Finite(up):
		return up, math.Inf(1)
	}
	return down, math.Inf(1)
}

// columns writes the derivative of each row by its owner, which is one of the columns. A row that
// the first step does not settle takes the step that best agrees with the next shorter one.
func (d *differences) columns(dst []float64, stride int, columns ...int32) {
	for _, j := range columns {
		d.probes[j].at, d.probes[j].step = *d.point[j], firstStep(*d.point[j])
	}
	d.sample(columns)
	open := false
	for i, j := range d.owners {
		if d.gap[i] = 0; j < 0 {
			continue
		}
		p := &d.probes[j]
		slope, bend := d.slope(i, p)
		dst[i*stride+int(j)] = slope
		size := math.Abs(p.at)
		if size < ordinarySize && !(bend <= agreement*math.Abs(slope) || bend <= smallShare*math.Abs(slope) && p.step <= smallShare*size) {
			d.coarse[i], d.gap[i], open = slope, math.Inf(1), true
		}
	}
	for rung := 0; open && rung < ladderRungs; rung++ {
		open = d.descend(dst, stride, columns)
	}
}

// descend tries the next shorter step, and reports whether any row wants a shorter one still.
func (d *differences) descend(dst []float64, stride int, columns []int32) (open bool) {
	for _, j := range columns {
		d.probes[j].step /= ladderRatio
	}
	d.sample(columns)
	for i, j := range d.owners {
		if d.gap[i] <= agreement {
			continue
		}
		p, coarse := &d.probes[j], d.coarse[i]
		fine, _ := d.slope(i, p)
		if gap := math.Abs(coarse-fine) / max(math.Abs(coarse), math.Abs(fine)); gap < d.gap[i] && fine != 0 {
			dst[i*stride+int(j)], d.gap[i] = coarse, gap
		}
		// Once the step is lost in rounding, or short even for a small quantity, a shorter one can only be worse.
		noise := 4 * precision * (math.Abs(d.above[i]) + math.Abs(d.below[i])) * p.down
		if fine == 0 || math.Abs(coarse-fine) <= noise || p.step <= relativeStep*math.Abs(p.at)/ladderRatio {
			d.gap[i] = 0
		}
		d.coarse[i], open = fine, open || d.gap[i] > agreement
	}
	return open
}
