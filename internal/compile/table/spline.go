package table

// splineSlopes returns the slopes at the points x of the cubic spline with the given chords between them. Unless it is
// periodic, its first two pieces are one cubic, as are its last two ("not a knot"), so it is exact for a cubic.
func splineSlopes(x, chords []float64, periodic bool) []float64 {
	n := len(chords)
	h := func(i int) float64 { return x[i+1] - x[i] }
	switch {
	case n == 1:
		return []float64{chords[0], chords[0]}
	case n == 2 && !periodic: // a parabola
		middle := (h(1)*chords[0] + h(0)*chords[1]) / (h(0) + h(1))
		return []float64{2*chords[0] - middle, middle, 2*chords[1] - middle}
	}
	// At each point between two pieces, their second derivatives agree.
	rows, right := make([][3]float64, n+1), make([]float64, n+1)
	for i := range n {
		before := (i + n - 1) % n
		rows[i] = [3]float64{h(i), 2 * (h(before) + h(i)), h(before)}
		right[i] = 3 * (h(i)*chords[before] + h(before)*chords[i])
	}
	if periodic {
		return solveCyclic(rows, right)
	}
	end := func(outer, inner int) (diagonal, beside, right float64) {
		both := h(outer) + h(inner)
		return h(inner), both, ((h(outer)+2*both)*h(inner)*chords[outer] + h(outer)*h(outer)*chords[inner]) / both
	}
	rows[0][1], rows[0][2], right[0] = end(0, 1)
	rows[n][1], rows[n][0], right[n] = end(n-1, n-2)
	return solveTridiagonal(rows, right)
}

// solveCyclic solves rows in which the last unknown is the first again. The others are linear in that one.
func solveCyclic(rows [][3]float64, right []float64) []float64 {
	n := len(rows) - 1
	seam, wanted := rows[0], right[0]
	rows[0], rows[n], right[0], right[n] = [3]float64{0, 1, 0}, [3]float64{0, 1, 0}, 0, 0
	unit := make([]float64, n+1)
	unit[0], unit[n] = 1, 1
	slopes, response := solveTridiagonal(rows, right), solveTridiagonal(rows, unit)
	first := (wanted - seam[0]*slopes[n-1] - seam[2]*slopes[1]) / (seam[1] + seam[0]*response[n-1] + seam[2]*response[1])
	for i := range slopes {
		slopes[i] += first * response[i]
	}
	return slopes
}

// solveTridiagonal overwrites right with the solution. Each row has its entries before, on and after the diagonal.
func solveTridiagonal(rows [][3]float64, right []float64) []float64 {
	pivots := make([]float64, len(rows))
	pivots[0] = rows[0][1]
	for i := 1; i < len(rows); i++ {
		factor := rows[i][0] / pivots[i-1]
		pivots[i], right[i] = rows[i][1]-factor*rows[i-1][2], right[i]-factor*right[i-1]
	}
	after := 0.0
	for i := len(rows) - 1; i >= 0; i-- {
		right[i] = (right[i] - rows[i][2]*after) / pivots[i]
		after = right[i]
	}
	return right
}
