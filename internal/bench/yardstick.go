package bench

import (
	"math"
	"time"
)

// acados's times were recorded against this arithmetic, so its sizes and its order must not change.
const (
	yardstickSteps = 1200
	yardstickOrder = 24
)

var left, right, product [yardstickOrder][yardstickOrder]float64

func init() {
	for i := range yardstickOrder {
		for j := range yardstickOrder {
			left[i][j], right[i][j] = math.Sin(float64(i+2*j)), math.Cos(float64(3*i+j))
		}
	}
}

// yardstickWork resembles a solver: a recurrence that waits on each result, then a product of matrices.
func yardstickWork() float64 {
	v, w := 2.0, 0.0
	for range yardstickSteps {
		v, w = v+0.01*(v-v*v*v/3-w), w+0.002*v
	}
	for i := range yardstickOrder {
		for j := range yardstickOrder {
			sum := v
			for k := range yardstickOrder {
				sum += left[i][k] * right[j][k]
			}
			product[i][j] = sum
		}
	}
	return w + product[yardstickOrder-1][yardstickOrder-1]
}

// Yardstick returns the microseconds that a fixed piece of arithmetic takes here, as the least over so many
// batches of ten. Times divided by it can be compared between machines. It is not safe for concurrent use.
func Yardstick(batches int) float64 {
	const batch = 10
	least := math.Inf(1)
	for range batches {
		start := time.Now()
		for range batch {
			yardstickWork()
		}
		least = min(least, micros(time.Since(start))/batch)
	}
	return least
}
