package solvertest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
)

// Rewrite writes a case another way, which a solver should not notice.
type Rewrite struct {
	Name string
	// change alters c, and may say how the old inputs follow from the new. stake is the size of a stage's cost.
	change func(c *Case, r *rand.Rand, stake float64) (restore func(u []float64))
}

// Apply returns the rewritten case, and a function that turns a stage's inputs back into those of c.
func (w Rewrite) Apply(c *Case, seed int, stake float64) (rewritten *Case, restore func(u []float64)) {
	rewritten = c.Clone()
	rewritten.Name += "-" + w.Name
	if restore = w.change(rewritten, rand.New(rand.NewPCG(uint64(seed), 12)), stake); restore == nil {
		restore = func([]float64) {}
	}
	return rewritten, restore
}

// Rewrites lists them all.
var Rewrites = []Rewrite{
	{"constant", addConstant}, {"currency", changeCurrency}, {"units", changeUnits}, {"origin", moveOrigin},
	{"wide-limits", closeLimits}, {"order", reverseOrder}, {"milliseconds", changeClock}, {"bystander", addBystander},
}

func addConstant(c *Case, _ *rand.Rand, stake float64) func([]float64) {
	c.Signals = append(c.Signals, Variable{Name: "fixed", Equation: fmt.Sprint(1e6 * stake), Price: 1})
	return nil
}

func changeCurrency(c *Case, r *rand.Rand, _ float64) func([]float64) {
	factor := math.Pow10(12*r.IntN(2) - 6)
	for _, v := range c.Outputs() {
		for _, cost := range []*float64{&v.Weight, &v.Terminal, &v.Price, &v.L1, &v.SoftPrice} {
			*cost *= factor
		}
	}
	return nil
}

func changeUnits(c *Case, r *rand.Rand, _ float64) func([]float64) {
	return c.changeVariables(func(*Variable) (float64, float64) { return math.Pow10(r.IntN(9) - 4), 0 })
}

func moveOrigin(c *Case, _ *rand.Rand, _ float64) func([]float64) {
	return c.changeVariables(func(v *Variable) (float64, float64) {
		if v.L1 != 0 {
			return 1, 0
		}
		return 1, 1e4
	})
}

// changeVariables makes each state and input factor times itself, plus offset.
func (c *Case) changeVariables(draw func(*Variable) (factor, offset float64)) func([]float64) {
	var factors, offsets []float64
	for j, v := range c.Outputs()[:len(c.States)+len(c.Inputs)] {
		factor, offset := draw(v)
		c.substitute(v.Name, fmt.Sprintf("((%s - %v)/%v)", v.Name, offset, factor))
		if j >= len(c.States) {
			factors, offsets = append(factors, factor), append(offsets, offset)
		} else if v.Equation = fmt.Sprintf("(%s)*%v", v.Equation, factor); c.Discrete {
			v.Equation += fmt.Sprint(" + ", offset)
		}
		v.Start, v.Target = v.Start*factor+offset, v.Target*factor+offset
		for _, limits := range []Interval{v.Hard, v.Soft} {
			for side := range limits {
				limits[side] = limits[side]*factor + offset
			}
		}
		v.Weight, v.Terminal = v.Weight/(factor*factor), v.Terminal/(factor*factor)
		v.Price, v.L1, v.SoftPrice = v.Price/factor, v.L1/factor, v.SoftPrice/factor
	}
	return func(u []float64) {
		for i := range u {
			u[i] = (u[i] - offsets[i]) / factors[i]
		}
	}
}

func (c *Case) substitute(name, text string) {
	word := regexp.MustCompile(`\b` + name + `\b`)
	for _, v := range c.Outputs() {
		v.Equation = word.ReplaceAllLiteralString(v.Equation, text)
	}
}

// closeLimits writes 1e10 for infinity.
func closeLimits(c *Case, _ *rand.Rand, _ float64) func([]float64) {
	for _, v := range c.Outputs() {
		lower, upper := v.Hard.Ends()
		v.Hard = Interval{max(lower, -1e10), min(upper, 1e10)}
	}
	return nil
}

func reverseOrder(c *Case, _ *rand.Rand, _ float64) func([]float64) {
	slices.Reverse(c.States)
	slices.Reverse(c.Inputs)
	return slices.Reverse
}

func changeClock(c *Case, _ *rand.Rand, _ float64) func([]float64) {
	c.substitute("t", "(t/1000)")
	c.Dt *= 1000
	for j := 0; j < len(c.States) && !c.Discrete; j++ {
		c.States[j].Equation = fmt.Sprintf("(%s)/1000", c.States[j].Equation)
	}
	return nil
}

// addBystander adds a state that no input can move, and that is far from its target.
func addBystander(c *Case, _ *rand.Rand, stake float64) func([]float64) {
	v := Variable{Name: "bystander", Equation: "0", Start: 1, Weight: 1e6 * stake}
	if c.Discrete {
		v.Equation = v.Name
	}
	c.States = append(c.States, v)
	return nil
}
