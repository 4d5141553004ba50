//go:build purego || !(amd64 || arm64)

package linalg

func widest() level { return plain }

func product(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int, add bool) {
	productGo(c, ldc, a, rowStep, colStep, b, ldb, m, n, k, add)
}

func transpose(dst []float64, ldd int, src []float64, lds, m, n int) {
	transposeGo(dst, ldd, src, lds, m, n)
}

func dot(a, b []float64) float64 { return dotGo(a, b) }

func axpy(dst []float64, alpha float64, x []float64) { axpyGo(dst, alpha, x) }
