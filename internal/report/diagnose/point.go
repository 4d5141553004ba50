package diagnose

import (
	"cmp"
	"math"
	"math/rand/v2"

	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/model"
)

// The most states that the analyses take on. Their work grows with the cube.
const (
	maxEigenStates = 250
	maxSolveStates = 80
)

// Point is a time, a state and an input.
type Point struct {
	T    float64
	X, U []float64
}

// Plant is a model with a typical point, which sets the scale of each variable.
type Plant struct {
	Model        *model.Model
	Start        Point
	Lower, Upper []float64 // of the inputs
}

// inputScale is how far input j can be expected to move.
func (p Plant) inputScale(j int) float64 {
	if width := p.Upper[j] - p.Lower[j]; width > 0 && float.AllFinite(width) {
		return width
	}
	return size(p.Start.U[j])
}

// randomInput draws input j from its limits, or from around its start on an open side.
func (p Plant) randomInput(random *rand.Rand, j int, reach float64) float64 {
	low, high := p.Lower[j], p.Upper[j]
	if !float.AllFinite(low) {
		low = p.Start.U[j] - reach*p.inputScale(j)
	}
	if !float.AllFinite(high) {
		high = p.Start.U[j] + reach*p.inputScale(j)
	}
	return low + random.Float64()*(high-low)
}

func seeded() *rand.Rand { return rand.New(rand.NewPCG(1, 2)) }

// size is the magnitude of v, or 1 where v gives no hint of it.
func size(v float64) float64 { return cmp.Or(math.Abs(v), 1) }
