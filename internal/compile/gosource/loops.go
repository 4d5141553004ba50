package gosource

// The parts of a large plant's code that are the same for every plant.
const (
	loopHead = `var c fixed
c.set((*[NumInputs]float64)(u), (*[NumParams]float64)(p))
state, h := vector(x), dt/Substeps
`

	stepLoop = loopHead + `for s := range Substeps {
	c.substep(&state, t+float64(s)*h, h)
}
*(*vector)(next) = state
}`

	sensitivitiesLoop = loopHead + `const width = NumStates + NumInputs
var j1, j2, j3, j4 slopes
var start, sum, even, odd block
for s := range Substeps {
	c.linearize(&state, &j1, &j2, &j3, &j4, t+float64(s)*h, h)
	for first := 0; first < width; first += lanes {
		var du [NumInputs][lanes]float64
		for i := range du {
			if l := uint(NumStates + i - first); l < lanes {
				du[i][l] = 1
			}
		}
		for i, rows := 0, jac; i < NumStates && len(rows) >= width; i, rows = i+1, rows[width:] {
			if s > 0 {
				copy(start[i][:], rows[first:width])
				continue
			}
			start[i] = [lanes]float64{}
			if l := uint(i - first); l < lanes {
				start[i][l] = 1
			}
		}
		sum = start
		j1.push(&odd, &sum, &start, &start, &du, h/2, h/6)
		j2.push(&even, &sum, &start, &odd, &du, h/2, h/3)
		j3.push(&odd, &sum, &start, &even, &du, h, h/3)
		j4.push(&even, &sum, &start, &odd, &du, 0, h/6)
		for i, rows := 0, jac; i < NumStates && len(rows) >= width; i, rows = i+1, rows[width:] {
			copy(rows[first:width], sum[i][:])
		}
	}
}
*(*vector)(next) = state
}`

	adjointLoop = loopHead + `var starts [Substeps]vector
for s := range starts {
	if starts[s] = state; s < Substeps-1 {
		c.substep(&state, t+float64(s)*h, h)
	}
}
var j1, j2, j3, j4 slopes
var total, g1, g2, g3, g4 [NumStates + NumInputs]float64
var w vector
copy(total[:NumStates], weight)
for s := Substeps - 1; s >= 0; s-- {
	c.linearize(&starts[s], &j1, &j2, &j3, &j4, t+float64(s)*h, h)
	half, third, sixth := h/2, h/3, h/6
	for i := range w {
		w[i] = sixth * total[i]
	}
	j4.pull(&g4, &w)
	for i := range w {
		w[i] = third*total[i] + h*g4[i]
	}
	j3.pull(&g3, &w)
	for i := range w {
		w[i] = third*total[i] + half*g3[i]
	}
	j2.pull(&g2, &w)
	for i := range w {
		w[i] = sixth*total[i] + half*g2[i]
	}
	j1.pull(&g1, &w)
	for i := range total {
		total[i] += (g1[i] + g2[i]) + (g3[i] + g4[i])
	}
}
copy(grad, total[:])
}`

	substepCode = `
// substep advances x by one step of RK4.
func (c *fixed) substep(x *vector, t, h float64) {
	var k1, k2, k3, k4, y vector
	c.rates(&k1, t, x)
	c.rates(&k2, t+h/2, along(&y, x, h/2, &k1))
	c.rates(&k3, t+h/2, along(&y, x, h/2, &k2))
	c.rates(&k4, t+h, along(&y, x, h, &k3))
	finish(x, h/6, &k1, &k2, &k3, &k4)
}`

	linearizeCode = `
// slopes holds the distinct entries of the dynamics' Jacobian.
type slopes [%d]float64

// linearize advances x by one step of RK4, and keeps the slopes of its stages.
func (c *fixed) linearize(x *vector, j1, j2, j3, j4 *slopes, t, h float64) {
	var k1, k2, k3, k4, y vector
	c.ratesAndSlopes(&k1, j1, t, x)
	c.ratesAndSlopes(&k2, j2, t+h/2, along(&y, x, h/2, &k1))
	c.ratesAndSlopes(&k3, j3, t+h/2, along(&y, x, h/2, &k2))
	c.ratesAndSlopes(&k4, j4, t+h, along(&y, x, h, &k3))
	finish(x, h/6, &k1, &k2, &k3, &k4)
}`

	vectorCode = `
type vector = [NumStates]float64

func along(y, x *vector, h float64, k *vector) *vector {
	for i := range y {
		y[i] = x[i] + h*k[i]
	}
	return y
}

func finish(x *vector, sixth float64, k1, k2, k3, k4 *vector) {
	for i := range x {
		x[i] += sixth * (k1[i] + 2*(k2[i]+k3[i]) + k4[i])
	}
}`

	pushHead = `
// A block holds some columns of the state's derivatives by x and u.
type block [NumStates][lanes]float64

const lanes = %d

// push takes a block through one stage of RK4. With k the Jacobian times dx and
// du, it adds share*k to sum and sets next to start + reach*k.
func (j *slopes) push(next, sum, start, dx *block, du *[NumInputs][lanes]float64, reach, share float64) {
	_, _, _, _, _ = &next[0], &sum[0], &start[0], &dx[0], *du // one nil check, outside the loops`
)
