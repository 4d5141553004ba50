//go:build !purego && (amd64 || arm64)

package linalg

// Below this length a call into assembly costs more than it saves. The assembly needs 4.
const shortest = 8

//go:noescape
func dotVector(a, b *float64, n int) float64

//go:noescape
func axpyVector(dst *float64, alpha float64, x *float64, n int)

// transposeStrip transposes 4 rows of n columns, where n is a positive multiple of 4.
//
//go:noescape
func transposeStrip(dst *float64, ldd int, src *float64, lds, n int)

// fits reports whether a product is not empty and stays within its slices.
// Any other goes to the twin, which has bounds checks.
func fits(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int) bool {
	m, k = m-1, k-1
	return ldc|rowStep|colStep|ldb|m|(n-1)|k|-(n&3)|(len(c)-m*ldc-n)|(len(b)-k*ldb-n)|(len(a)-1-m*rowStep-k*colStep) >= 0
}

func transpose(dst []float64, ldd int, src []float64, lds, m, n int) {
	if inUse == plain || m < 4 || n < 4 || ldd|lds < 0 {
		transposeGo(dst, ldd, src, lds, m, n)
		return
	}
	_, _ = dst[(n-1)*ldd+m-1], src[(m-1)*lds+n-1]
	// The last block of each side steps back to fit, and copies some cells again.
	for i := 0; i < m; i += 4 {
		i := min(i, m-4)
		transposeStrip(&dst[i], ldd, &src[i*lds], lds, n&^3)
		if j := n - 4; j%4 != 0 {
			transposeStrip(&dst[j*ldd+i], ldd, &src[i*lds+j], lds, 4)
		}
	}
}

func dot(a, b []float64) float64 {
	if len(a) < shortest || len(b) < len(a) || inUse == plain {
		return dotGo(a, b)
	}
	return dotVector(&a[0], &b[0], len(a))
}

func axpy(dst []float64, alpha float64, x []float64) {
	if len(dst) < shortest || len(x) < len(dst) || inUse == plain {
		axpyGo(dst, alpha, x)
		return
	}
	axpyVector(&dst[0], alpha, &x[0], len(dst))
}
