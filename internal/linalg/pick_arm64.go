//go:build !purego

package linalg

func widest() level { return vector }

//go:noescape
func productNEON(c *float64, ldc int, a *float64, rowStep, colStep int, b *float64, ldb, m, n, k int, add bool)

func product(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int, add bool) {
	if inUse == plain || !fits(c, ldc, a, rowStep, colStep, b, ldb, m, n, k) {
		productGo(c, ldc, a, rowStep, colStep, b, ldb, m, n, k, add)
		return
	}
	productNEON(&c[0], ldc, &a[0], rowStep, colStep, &b[0], ldb, m, n, k, add)
}
