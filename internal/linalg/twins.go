package linalg

// productGo works on blocks of 2 x 4, which fit in the registers of every processor.
func productGo(c []float64, ldc int, a []float64, rowStep, colStep int, b []float64, ldb, m, n, k int, add bool) {
	for i := 0; i < m; i += 2 {
		for j := 0; j < n; j += 4 {
			var p0, p1, p2, p3, q0, q1, q2, q3 float64
			at, from := i*rowStep, j
			if i+1 == m {
				for range k {
					v, row := a[at], (*[4]float64)(b[from:])
					p0, p1, p2, p3 = p0+v*row[0], p1+v*row[1], p2+v*row[2], p3+v*row[3]
					at, from = at+colStep, from+ldb
				}
			} else {
				for range k {
					v, w, row := a[at], a[at+rowStep], (*[4]float64)(b[from:])
					p0, p1, p2, p3 = p0+v*row[0], p1+v*row[1], p2+v*row[2], p3+v*row[3]
					q0, q1, q2, q3 = q0+w*row[0], q1+w*row[1], q2+w*row[2], q3+w*row[3]
					at, from = at+colStep, from+ldb
				}
				put((*[4]float64)(c[(i+1)*ldc+j:]), q0, q1, q2, q3, add)
			}
			put((*[4]float64)(c[i*ldc+j:]), p0, p1, p2, p3, add)
		}
	}
}

func put(c *[4]float64, v0, v1, v2, v3 float64, add bool) {
	if add {
		v0, v1, v2, v3 = v0+c[0], v1+c[1], v2+c[2], v3+c[3]
	}
	c[0], c[1], c[2], c[3] = v0, v1, v2, v3
}

func transposeGo(dst []float64, ldd int, src []float64, lds, m, n int) {
	for i := range m {
		for j := range n {
			dst[j*ldd+i] = src[i*lds+j]
		}
	}
}

func dotGo(a, b []float64) float64 {
	var even, odd float64
	for ; len(a) >= 2; a, b = a[2:], b[2:] {
		even, odd = even+a[0]*b[0], odd+a[1]*b[1]
	}
	if len(a) == 1 {
		even += a[0] * b[0]
	}
	return even + odd
}

func axpyGo(dst []float64, alpha float64, x []float64) {
	for i := range dst {
		dst[i] += alpha * x[i]
	}
}
