//go:build !purego

package linalg

import "golang.org/x/sys/cpu"

func widest() level {
	switch x := &cpu.X86; {
	case !x.HasAVX2 || !x.HasFMA:
		return plain
	case !x.HasAVX512F || !x.HasAVX512VL:
		return vector
	}
	return wide
}

//go:noescape
func productAVX2(c *float64, ldc int, a *float64, rowStep, colStep int, b *float64, ldb, m, n, k int, add bool)

//go:noescape
func productAVX512(c *float64, ldc int, a *float64, rowStep, colStep int, b *float64, ldb, m, n, k int, add bool)

func product(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int, add bool) {
	switch {
	case inUse == plain || !fits(c, ldc, a, rowStep, colStep, b, ldb, m, n, k):
		productGo(c, ldc, a, rowStep, colStep, b, ldb, m, n, k, add)
	case inUse == wide:
		productAVX512(&c[0], ldc, &a[0], rowStep, colStep, &b[0], ldb, m, n, k, add)
	default:
		productAVX2(&c[0], ldc, &a[0], rowStep, colStep, &b[0], ldb, m, n, k, add)
	}
}
