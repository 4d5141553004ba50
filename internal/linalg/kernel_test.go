package linalg

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"
)

// eachLevel runs a test with every set of kernels that this processor has.
func eachLevel(t *testing.T, test func(t *testing.T, r *rand.Rand)) {
	defer func() { inUse = widest() }()
	for inUse = plain; inUse <= widest(); inUse++ {
		t.Run(inUse.name(), func(t *testing.T) { test(t, rand.New(rand.NewPCG(1, 2))) })
	}
}

func (l level) name() string { return [...]string{"plain", "vector", "wide"}[l] }

const margin = 9

// matrix returns small whole numbers, whose sums are exact in any order, and a
// slice that also holds the guard values around them and between the rows.
func matrix(r *rand.Rand, rows, columns, stride int, guard float64) (cells, all []float64) {
	size := max(0, (rows-1)*stride+columns)
	all = slices.Repeat([]float64{guard}, size+2*margin)
	cells = all[margin : margin+size : margin+size]
	for i := range rows {
		for j := range columns {
			cells[i*stride+j] = float64(r.IntN(19) - 9)
		}
	}
	return cells, all
}

type productFunc func(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int)

func TestProducts(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for variant, f := range []productFunc{Mul, MulAdd, MulLower, MulAddLower} {
			for _, m := range []int{1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 17, 33, 45} {
				for n := 4; n <= 88; n += 4 {
					checkProduct(t, r, f, m, n, 1+r.IntN(7), variant%2 == 1, variant >= 2)
				}
				checkProduct(t, r, f, m, 8, 0, variant%2 == 1, variant >= 2)
			}
		}
	})
}

func checkProduct(t *testing.T, r *rand.Rand, f productFunc, m, n, k int, add, lowerOnly bool) {
	ldc, ldb, rowStep, colStep := n+r.IntN(6), n+r.IntN(6), k+r.IntN(3), 1
	a, _ := matrix(r, m, k, rowStep, math.NaN())
	if r.IntN(2) == 0 {
		rowStep, colStep = 1, m+r.IntN(3)
		a, _ = matrix(r, k, m, colStep, math.NaN())
	}
	b, _ := matrix(r, k, n, ldb, math.NaN())
	c, got := matrix(r, m, n, ldc, 0.5)
	want := slices.Clone(got)
	f(c, ldc, a, rowStep, colStep, b, ldb, m, n, k)
	for i := range m {
		for j := range n {
			cell := &want[margin+i*ldc+j]
			if !add {
				*cell = 0
			}
			for l := range k {
				*cell += a[i*rowStep+l*colStep] * b[l*ldb+j]
			}
			if lowerOnly && j > i {
				*cell = c[i*ldc+j]
			}
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("%d x %d x %d, add %v, lower %v:\n got %v\nwant %v", m, n, k, add, lowerOnly, got, want)
	}
}

func TestMirror(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for m := range 19 {
			c, got := matrix(r, m, m, m+3, 0.5)
			want := slices.Clone(got)
			for i := range m {
				for j := range i {
					want[margin+j*(m+3)+i] = c[i*(m+3)+j]
				}
			}
			if Mirror(c, m+3, m); !slices.Equal(got, want) {
				t.Fatalf("Mirror of %d", m)
			}
		}
	})
}

func TestDotAndAxpy(t *testing.T) {
	eachLevel(t, func(t *testing.T, r *rand.Rand) {
		for n := range 42 {
			x, _ := matrix(r, 1, n, n, math.NaN())
			y, got := matrix(r, 1, n, n, 0.5)
			want, sum := slices.Clone(got), 0.0
			for i := range n {
				sum += x[i] * y[i]
				want[margin+i] += 3 * x[i]
			}
			if got := Dot(x, y); got != sum {
				t.Errorf("Dot of %d is %v, want %v", n, got, sum)
			}
			if Axpy(y, 3, x); !slices.Equal(got, want) {
				t.Errorf("Axpy of %d gives %v, want %v", n, got, want)
			}
		}
	})
}

func TestShortSlicesPanic(t *testing.T) {
	eachLevel(t, func(t *testing.T, _ *rand.Rand) {
		full, other, short := make([]float64, 64), make([]float64, 64), make([]float64, 63)
		for i, f := range []func(){
			func() { Mul(short, 8, full, 8, 1, other, 8, 8, 8, 8) },
			func() { Mul(full, 8, short, 8, 1, other, 8, 8, 8, 8) },
			func() { Mul(full, 8, other, 8, 1, short, 8, 8, 8, 8) },
			func() { Mirror(short, 8, 8) },
			func() { Dot(full, short) },
			func() { Axpy(full, 1, short) },
		} {
			func() {
				defer func() {
					if recover() == nil {
						t.Errorf("case %d did not panic", i)
					}
				}()
				f()
			}()
		}
	})
}

func TestAligned(t *testing.T) {
	for n := 1; n < 50; n++ {
		if s := Aligned(n); len(s) != n || uintptr(unsafe.Pointer(&s[0]))%64 != 0 {
			t.Errorf("Aligned(%d) has %d cells at %p", n, len(s), s)
		}
	}
}

func BenchmarkKernels(b *testing.B) {
	defer func() { inUse = widest() }()
	c, x, y := Aligned(200*208), Aligned(200*208), Aligned(200*208)
	for inUse = plain; inUse <= widest(); inUse++ {
		run := func(name string, flops int, f func()) {
			b.Run(inUse.name()+"/"+name, func(b *testing.B) {
				for b.Loop() {
					f()
				}
				if flops > 0 {
					b.ReportMetric(float64(flops)*float64(b.N)/float64(b.Elapsed()), "Gflop/s")
				}
			})
		}
		for _, shape := range [][3]int{{200, 204, 200}, {33, 36, 33}, {12, 20, 12}, {4, 8, 4}, {33, 36, 3}, {1, 36, 33}} {
			m, n, k := shape[0], shape[1], shape[2]
			w := (n + 7) &^ 7
			run(fmt.Sprintf("MulAdd%dx%dx%d", m, n, k), 2*m*n*k, func() { MulAdd(c, w, x, w, 1, y, w, m, n, k) })
		}
		run("MulTransposed36x36x33", 2*36*36*33, func() { Mul(c, 40, x, 1, 40, y, 40, 36, 36, 33) })
		run("MulLower36x36x33", 0, func() { MulLower(c, 40, x, 1, 40, y, 40, 36, 36, 33) })
		run("Mirror33", 0, func() { Mirror(c, 40, 33) })
		run("Dot36", 72, func() { Dot(x[:36], y) })
		run("Axpy36", 72, func() { Axpy(c[:36], 2, x) })
	}
}
