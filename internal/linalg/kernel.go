package linalg

import "unsafe"

//go:generate go run ./asmgen

// level is a set of kernels.
type level uint8

const (
	plain  level = iota // the Go twins
	vector              // AVX2 with FMA, or NEON
	wide                // AVX-512
)

var inUse = widest()

// Pad rounds n up to the multiple of 4 that a product's width must be.
func Pad(n int) int { return (n + 3) &^ 3 }

// Aligned returns n zeros that start on a cache line.
func Aligned(n int) []float64 {
	const line = 64
	s := make([]float64, n+line/8)
	skip := int(-uintptr(unsafe.Pointer(&s[0])) % line / 8)
	return s[skip : skip+n : skip+n]
}

// MulAdd adds A B to C. C is m x n and B is k x n, where n is a multiple of 4.
// A(i,l) is a[i*rowStep+l*colStep], so A may be stored transposed.
func MulAdd(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int) {
	product(c, ldc, a, rowStep, colStep, b, ldb, m, n, k, true)
}

// Mul sets C to A B. The arguments are those of MulAdd.
func Mul(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int) {
	product(c, ldc, a, rowStep, colStep, b, ldb, m, n, k, false)
}

// MulAddLower is MulAdd for a result of which only the entries on and below
// the diagonal matter. Those above it, within the n columns, become unspecified.
func MulAddLower(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int) {
	lower(c, ldc, a, rowStep, colStep, b, ldb, m, n, k, true)
}

// MulLower is to Mul as MulAddLower is to MulAdd.
func MulLower(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int) {
	lower(c, ldc, a, rowStep, colStep, b, ldb, m, n, k, false)
}

// lower takes bands of rows, each only as wide as its part of the triangle.
func lower(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int, add bool) {
	const band = 8
	if k == 0 {
		rowStep = 0
	}
	for i := 0; i < m; i += band {
		rows := min(band, m-i)
		product(c[i*ldc:], ldc, a[i*rowStep:], rowStep, colStep, b, ldb, rows, min(n, Pad(i+rows)), k, add)
	}
}

// Mirror copies the lower triangle of the n x n matrix c to its upper one.
func Mirror(c []float64, ldc, n int) {
	if n < 4 {
		for i := range n {
			for j := range i {
				c[j*ldc+i] = c[i*ldc+j]
			}
		}
		return
	}
	for i := 0; i < n; i += 4 {
		i := min(i, n-4)
		transpose(c[i:], ldc, c[i*ldc:], ldc, 4, i)
		corner := c[i*ldc+i:]
		r0, r1, r2, r3 := (*[4]float64)(corner), (*[4]float64)(corner[ldc:]), (*[4]float64)(corner[2*ldc:]), (*[4]float64)(corner[3*ldc:])
		r0[1], r0[2], r0[3], r1[2], r1[3], r2[3] = r1[0], r2[0], r3[0], r2[1], r3[1], r3[2]
	}
}

// Dot returns the sum of a[i]*b[i] over the length of a.
func Dot(a, b []float64) float64 { return dot(a, b) }

// Axpy adds alpha*x[i] to dst[i] over the length of dst.
func Axpy(dst []float64, alpha float64, x []float64) { axpy(dst, alpha, x) }
