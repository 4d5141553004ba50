package barrier

import (
	"math"

	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/internal/float"
	"github.com/proxmpc/proxmpc/internal/linalg"
	"github.com/proxmpc/proxmpc/internal/optimize/penalty"
	"github.com/proxmpc/proxmpc/internal/solver/ocp"
)

// Site is what the inequalities on an output at a stage have in common.
type Site struct {
	At    int     // the output's place in a block
	Row   int     // the problem's row, or -1 for an input
	Move  float64 // the output's usual one
	Curve float64
}

// Set is some inequalities, with their iterate and their direction.
type Set struct {
	// Pairs counts the complementary ones.
	Pairs float64

	at, rows []int32
	absolute []bool
	cells    []float64 // batch after batch

	kernels
	parameters, ones []float64
}

// New returns room for so many inequalities. If it is rigid, none may be elastic.
func New(most int, rigid bool) *Set {
	s := &Set{
		at: make([]int32, 0, most), rows: make([]int32, 0, most), absolute: make([]bool, 0, most),
		cells: linalg.Aligned((most/batchSize + 1) * batchCells), kernels: newKernels(rigid),
		parameters: make([]float64, 2), ones: make([]float64, batchSize),
	}
	ocp.Fill(s.ones, 1)
	return s
}

// Clear removes every inequality.
func (s *Set) Clear() { s.at, s.rows, s.absolute, s.Pairs = s.at[:0], s.rows[:0], s.absolute[:0], 0 }

// Len returns the number of inequalities.
func (s *Set) Len() int { return len(s.at) }

// from returns the cells of a batch, in which a field is the place of its number for inequality i.
func (s *Set) from(i int) []float64 { return s.cells[i/batchSize*batchCells+i%batchSize:] }

// column returns a field of the batch that starts with inequality i.
func (s *Set) column(i int, f field) []float64 { return s.from(i)[f:][:min(batchSize, len(s.at)-i)] }

// push appends an inequality, with no direction yet, and returns its cells.
func (s *Set) push(site Site, side, distance float64, absolute bool) []float64 {
	c := s.from(len(s.at))[:thirdResult+1]
	s.at, s.rows, s.absolute = append(s.at, int32(site.At)), append(s.rows, int32(site.Row)), append(s.absolute, absolute)
	s.Pairs++
	if c[sign], c[value], c[move], c[give], c[curve] = side, distance, site.Move, 0, site.Curve; site.Row >= 0 {
		c[give] = site.Move * site.Move
	}
	c[elastic], c[excess], c[room], c[step], c[dSlack], c[dForce], c[dExcess], c[dRoom] = 0, 0, 0, 0, 0, 0, 0, 0
	return c
}

// Add appends an inequality with the sign side and the value distance, unless that is infinite. An infinite
// price makes it rigid. It starts a usual move or more from its bound, where each of its pairs multiplies to mu.
func (s *Set) Add(site Site, side, distance, price, mu float64) {
	if !float.Finite(distance) {
		return
	}
	c, multiplier := s.push(site, side, distance, false), mu/ocp.Larger(math.Abs(distance), site.Move)
	if float.Finite(price) {
		// Solve excess*(price + curve*excess - force) = mu.
		root := math.Sqrt(mu * site.Curve)
		multiplier = ocp.Smaller(multiplier, ocp.Larger(price, root)/2)
		if c[room] = price - multiplier; root > 0 {
			c[room] = (c[room] + math.Hypot(c[room], 2*root)) / 2
		}
		c[elastic], c[excess] = 1, mu/c[room]
		s.Pairs++
	}
	c[force], c[net], c[slack] = multiplier, multiplier, mu/multiplier
}

// AddAbsolute appends the cost price*|value|, where the value is now distance.
func (s *Set) AddAbsolute(site Site, distance, price, mu float64) {
	c := s.push(site, 1, distance, true)
	c[elastic], c[force], c[net], c[room], c[slack], c[excess] = 1, price, 0, price, mu/price, mu/price
	s.Pairs++
}

// Weigh adds the inequalities' curvatures to a block, and aims them at the solution. A row's is at
// most stiffest over the square of its usual move, as a proximal term on its multiplier would make it.
func (s *Set) Weigh(curvature []float64, stiffest float64) {
	s.run(s.weigh, 1/stiffest, 0)
	s.scatter(curvature, weight)
}

// Correct aims the pairs' products at mu, and corrects for the second-order error of a predictor that went some length.
func (s *Set) Correct(mu, length float64) { s.run(s.correct, mu, length) }

// Pull adds to a block the slopes that the present aims put on the outputs.
func (s *Set) Pull(gradient []float64) { s.scatter(gradient, result) }

// Follow completes the direction from the outputs' steps, and returns the longest step along it that stays interior.
func (s *Set) Follow(steps []float64) float64 {
	for i := 0; i < len(s.at); i += batchSize {
		column := s.column(i, step)
		for l, at := range s.at[i:][:len(column)] {
			column[l] = steps[at]
		}
	}
	s.run(s.follow, 0, 0)
	return 1 / s.largest(result, 1e-3)
}

// GapChange returns what a step of some length would add to the duality gap. It must come straight after Follow.
func (s *Set) GapChange(length float64) float64 {
	return length * (s.total(secondResult) + length*s.total(thirdResult))
}

// Advance moves along the direction. It returns the duality gap, and the largest error of an inequality, in usual moves.
func (s *Set) Advance(length float64) (gap, primal float64) {
	s.run(s.advance, length, 0)
	return s.total(result), s.largest(secondResult, 0)
}

// Verdict is what an inequality says of the solution.
type Verdict struct {
	Site
	Piece      penalty.Piece
	Multiplier float64 // positive on an upper end
	Absolute   bool
}

// Verdict returns that of inequality i, after the last Advance.
func (s *Set) Verdict(i int) Verdict {
	c := s.from(i)
	v := Verdict{Site{int(s.at[i]), int(s.rows[i]), c[move], c[curve]}, penalty.AtLower, c[sign] * c[net], s.absolute[i]}
	switch bound, passed := c[binds] > 0, c[elastic] != 0 && c[yields] > 0; {
	case !bound && !v.Absolute:
		v.Piece = penalty.Inside
	case !bound, passed && c[sign] < 0:
		v.Piece = penalty.Below
	case passed:
		v.Piece = penalty.Above
	case v.Absolute && v.Row < 0:
		v.Piece = penalty.AtZero
	case v.Multiplier > 0:
		v.Piece = penalty.AtUpper
	}
	return v
}

func (s *Set) run(kernel *program.Runner, first, second float64) {
	s.parameters[0], s.parameters[1] = first, second
	for i := 0; i < len(s.at); i += batchSize {
		kernel.Run(min(batchSize, len(s.at)-i), s.from(i), s.parameters)
	}
}

// scatter adds a field of each inequality to its output's place in a block.
func (s *Set) scatter(block []float64, f field) {
	for i := 0; i < len(s.at); i += batchSize {
		column := s.column(i, f)
		for l, at := range s.at[i:][:len(column)] {
			block[at] += column[l]
		}
	}
}

func (s *Set) total(f field) (sum float64) {
	for i := 0; i < len(s.at); i += batchSize {
		sum += linalg.Dot(s.column(i, f), s.ones)
	}
	return sum
}

// largest returns the largest of a field, or least if that is larger.
func (s *Set) largest(f field, least float64) float64 {
	for i := 0; i < len(s.at); i += batchSize {
		_, most := linalg.Extremes(s.column(i, f))
		least = ocp.Larger(least, most)
	}
	return least
}
