package program

import (
	"math"
	"unsafe"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/ir"
)

// sweepLanes is how many iterations of a Parallel program share one dispatch.
const sweepLanes = 48

// view is where each array starts, as one iteration sees it.
type view [maxArrays]unsafe.Pointer

// cell needs no check, since Run has made one for the whole loop.
func (v *view) cell(array, index uint32) *float64 {
	return (*float64)(unsafe.Add(v[array%maxArrays], 8*uintptr(index)))
}

// seek moves the arrays that have a step to iteration k.
func (v *view) seek(arrays [][]float64, extents []extent, k int) {
	for a, e := range extents {
		if e.step != 0 {
			v[a] = unsafe.Pointer(&arrays[a][k*int(e.step)])
		}
	}
}

func (m *interpreter) run(scratch []float64, n int, arrays [][]float64, extents []extent) {
	file := unsafe.Pointer(&scratch[0])
	var v view
	for a := range arrays {
		v[a] = unsafe.Pointer(unsafe.SliceData(arrays[a]))
	}
	if len(m.setup) > 0 {
		m.execute(m.setup, file, &v)
	}
	if m.Parallel {
		for k := 0; k < n; k += sweepLanes {
			v.seek(arrays, extents, k)
			m.sweep(m.body, file, &v, min(n-k, sweepLanes))
		}
		return
	}
	for k := range n {
		if m.Backward {
			k = n - 1 - k
		}
		if n > 1 {
			v.seek(arrays, extents, k)
		}
		for _, t := range m.loads {
			*at(file, t.register) = *v.cell(t.array, t.index)
		}
		m.execute(m.body, file, &v)
		for _, t := range m.stores {
			*v.cell(t.array, t.index) = *at(file, t.register)
		}
	}
}

// at returns a register. The flattener made every offset, so none needs a check.
func at(file unsafe.Pointer, offset uint32) *float64 { return (*float64)(unsafe.Add(file, offset)) }

// execute runs code on scalars.
func (m *interpreter) execute(code []instruction, file unsafe.Pointer, v *view) {
	for {
		code = arithmetic(code, file, v)
		if len(code) == 0 {
			return
		}
		in := &code[0]
		if a := *at(file, in.a); in.op == opSincos {
			*at(file, in.dst), *at(file, in.c) = math.Sincos(a)
		} else if in.op == ir.Fetch {
			*at(file, in.dst) = m.Columns[in.c].At(a)
		} else {
			*at(file, in.dst) = expr.Op(in.op).Eval(a, *at(file, in.b), 0)
		}
		code = code[1:]
	}
}

// arithmetic runs code up to the first instruction that needs a call, and
// returns the rest. Without calls, its loop keeps all its state in registers.
func arithmetic(code []instruction, file unsafe.Pointer, v *view) []instruction {
	for i := range code {
		in := &code[i]
		if in.op == ir.MulAdd {
			*at(file, in.dst) = *at(file, in.a)**at(file, in.b) + *at(file, in.c)
			continue
		}
		var x float64
		switch in.op {
		case ir.Var:
			x = *v.cell(in.a, in.b)
		case ir.Add:
			x = *at(file, in.a) + *at(file, in.b)
		case ir.Sub:
			x = *at(file, in.a) - *at(file, in.b)
		case ir.Mul:
			x = *at(file, in.a) * *at(file, in.b)
		case ir.Div:
			x = *at(file, in.a) / *at(file, in.b)
		case ir.MulSub:
			x = *at(file, in.a)**at(file, in.b) - *at(file, in.c)
		case ir.NegMulAdd:
			x = *at(file, in.c) - *at(file, in.a)**at(file, in.b)
		case ir.Neg:
			x = -*at(file, in.a)
		case ir.Abs:
			x = math.Abs(*at(file, in.a))
		case ir.Sqrt:
			x = math.Sqrt(*at(file, in.a))
		case ir.Min:
			x = min(*at(file, in.a), *at(file, in.b))
		case ir.Max:
			x = max(*at(file, in.a), *at(file, in.b))
		case ir.Less:
			x = choose(*at(file, in.a) < *at(file, in.b), 1, 0)
		case ir.Select:
			x = choose(*at(file, in.a) != 0, *at(file, in.b), *at(file, in.c))
		default:
			return code[i:]
		}
		*at(file, in.dst) = x
	}
	return nil
}

func choose(condition bool, yes, no float64) float64 {
	if condition {
		return yes
	}
	return no
}

// quad is four lanes: the unit in which the commonest sweeps are unrolled.
type quad = [4]float64

func quadAt(file unsafe.Pointer, offset uint32) *quad { return (*quad)(unsafe.Add(file, offset)) }

// sweep runs each instruction of code on n lanes, rounded up to whole quads.
func (m *interpreter) sweep(code []instruction, file unsafe.Pointer, v *view, n int) {
	n = (n + 3) &^ 3
	end := uint32(8 * n)
	for _, in := range code {
		switch in.op {
		case ir.Var:
			copy(unsafe.Slice(at(file, in.dst), n), unsafe.Slice(v.cell(in.a, in.b), n))
		case opStore:
			copy(unsafe.Slice(v.cell(in.a, in.b), n), unsafe.Slice(at(file, in.c), n))
		case opSpread:
			x := *at(file, in.a)
			for o := uint32(0); o < end; o += 32 {
				d := quadAt(file, in.dst+o)
				d[0], d[1], d[2], d[3] = x, x, x, x
			}
		case ir.Add:
			for o := uint32(0); o < end; o += 32 {
				d, a, b := quadAt(file, in.dst+o), quadAt(file, in.a+o), quadAt(file, in.b+o)
				d[0], d[1], d[2], d[3] = a[0]+b[0], a[1]+b[1], a[2]+b[2], a[3]+b[3]
			}
		case ir.Sub:
			for o := uint32(0); o < end; o += 32 {
				d, a, b := quadAt(file, in.dst+o), quadAt(file, in.a+o), quadAt(file, in.b+o)
				d[0], d[1], d[2], d[3] = a[0]-b[0], a[1]-b[1], a[2]-b[2], a[3]-b[3]
			}
		case ir.Mul:
			for o := uint32(0); o < end; o += 32 {
				d, a, b := quadAt(file, in.dst+o), quadAt(file, in.a+o), quadAt(file, in.b+o)
				d[0], d[1], d[2], d[3] = a[0]*b[0], a[1]*b[1], a[2]*b[2], a[3]*b[3]
			}
		case ir.MulAdd:
			for o := uint32(0); o < end; o += 32 {
				d, a, b, c := quadAt(file, in.dst+o), quadAt(file, in.a+o), quadAt(file, in.b+o), quadAt(file, in.c+o)
				d[0], d[1], d[2], d[3] = a[0]*b[0]+c[0], a[1]*b[1]+c[1], a[2]*b[2]+c[2], a[3]*b[3]+c[3]
			}
		case ir.MulSub:
			for o := uint32(0); o < end; o += 32 {
				d, a, b, c := quadAt(file, in.dst+o), quadAt(file, in.a+o), quadAt(file, in.b+o), quadAt(file, in.c+o)
				d[0], d[1], d[2], d[3] = a[0]*b[0]-c[0], a[1]*b[1]-c[1], a[2]*b[2]-c[2], a[3]*b[3]-c[3]
			}
		case ir.NegMulAdd:
			for o := uint32(0); o < end; o += 32 {
				d, a, b, c := quadAt(file, in.dst+o), quadAt(file, in.a+o), quadAt(file, in.b+o), quadAt(file, in.c+o)
				d[0], d[1], d[2], d[3] = c[0]-a[0]*b[0], c[1]-a[1]*b[1], c[2]-a[2]*b[2], c[3]-a[3]*b[3]
			}
		case ir.Fetch:
			for o := uint32(0); o < end; o += 8 {
				*at(file, in.dst+o) = m.Columns[in.c].At(*at(file, in.a+o))
			}
		default:
			sweepRare(in, file, n)
		}
	}
}

func sweepRare(in instruction, file unsafe.Pointer, n int) {
	d, a := unsafe.Slice(at(file, in.dst), n), unsafe.Slice(at(file, in.a), n)
	b, c := unsafe.Slice(at(file, in.b), n), unsafe.Slice(at(file, in.c), n)
	switch in.op {
	case ir.Div:
		for l := range d {
			d[l] = a[l] / b[l]
		}
	case ir.Neg:
		for l := range d {
			d[l] = -a[l]
		}
	case ir.Sqrt:
		for l := range d {
			d[l] = math.Sqrt(a[l])
		}
	case ir.Select:
		for l := range d {
			d[l] = choose(a[l] != 0, b[l], c[l])
		}
	case opSincos:
		for l := range d {
			d[l], c[l] = math.Sincos(a[l])
		}
	default:
		for l := range d {
			d[l] = expr.Op(in.op).Eval(a[l], b[l], 0)
		}
	}
}
