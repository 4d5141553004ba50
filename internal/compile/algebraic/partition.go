package algebraic

import "slices"

// block is equations that must be solved together. Each is paired with the unknown at the same place.
type block struct{ equations, unknowns []int }

// partition pairs each equation with an unknown that it has a slope by, and returns the smallest
// blocks, each after those whose unknowns it uses.
func partition(slopes, uses [][]int) ([]block, *Failure) {
	equationOf, failure := match(slopes)
	if failure != nil {
		return nil, failure
	}
	// Tarjan's method, on the unknowns.
	var blocks []block
	var stack []int
	const placed = 1 << 30
	number, count := make([]int, len(uses)), 0
	var visit func(j int) (low int)
	visit = func(j int) int {
		if number[j] != 0 {
			return number[j]
		}
		count++
		number[j], stack = count, append(stack, j)
		low, first := count, len(stack)-1
		for _, other := range uses[equationOf[j]] {
			low = min(low, visit(other))
		}
		if low < number[j] {
			return low
		}
		b := block{unknowns: slices.Sorted(slices.Values(stack[first:]))}
		for _, unknown := range b.unknowns {
			b.equations, number[unknown] = append(b.equations, equationOf[unknown]), placed
		}
		blocks, stack = append(blocks, b), stack[:first]
		return placed
	}
	for j := range uses {
		visit(j)
	}
	return blocks, nil
}

// match finds an equation for each unknown by augmenting paths, starting from the pairs as they were written.
// Where that fails, the equations that the search met have too few unknowns among them.
func match(slopes [][]int) (equationOf []int, failure *Failure) {
	equationOf = slices.Repeat([]int{-1}, len(slopes))
	var left []int
	for i, unknowns := range slopes {
		if slices.Contains(unknowns, i) {
			equationOf[i] = i
		} else {
			left = append(left, i)
		}
	}
	for _, first := range left {
		met, seen := Failure{Flaw: Overdetermined}, make([]bool, len(slopes))
		var place func(i int) bool
		place = func(i int) bool {
			met.Equations = append(met.Equations, i)
			for _, j := range slopes[i] {
				if seen[j] {
					continue
				}
				seen[j], met.Unknowns = true, append(met.Unknowns, j)
				if equationOf[j] < 0 || place(equationOf[j]) {
					equationOf[j] = i
					return true
				}
			}
			return false
		}
		if !place(first) {
			return nil, &met
		}
	}
	return equationOf, nil
}
