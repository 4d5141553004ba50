package sparse

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// matrix returns a matrix of variables with a strong diagonal, and their values.
func matrix(g *expr.Graph, random *rand.Rand, n int, filled func(i, j int) bool) (entries []Entry, values []float64) {
	for i := range n {
		for j := range n {
			if value := random.NormFloat64(); i == j || filled(i, j) {
				if i == j {
					value += float64(2 * n)
				}
				entries, values = append(entries, Entry{i, j, g.Var(0, len(values))}), append(values, value)
			}
		}
	}
	return entries, values
}

func TestSolutionsSatisfyTheirEquations(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		g, n, density := expr.New(), 1+random.IntN(20), random.Float64()
		entries, values := matrix(g, random, n, func(int, int) bool { return random.Float64() < density*density })
		x := g.Eval(Factor(g, n, entries, math.MaxInt).Solve(g, g.Vars(1, n)), func(array, index int) float64 {
			if array == 1 {
				return float64(index + 1)
			}
			return values[index]
		})
		product := make([]float64, n)
		for k, e := range entries {
			product[e.Row] += values[k] * x[e.Column]
		}
		for i, v := range product {
			if !(math.Abs(v-float64(i+1)) < 1e-12) {
				t.Fatalf("n = %d: row %d gives %g", n, i, v)
			}
		}
	}
}

func TestWorkIsLinearWhateverTheOrderOfTheUnknowns(t *testing.T) {
	const n = 200
	random := rand.New(rand.NewPCG(1, 2))
	place := random.Perm(n)
	for name, filled := range map[string]func(i, j int) bool{
		"shuffled chain":   func(i, j int) bool { return place[i] == place[j]+1 || place[j] == place[i]+1 },
		"chain with a hub": func(i, j int) bool { return i == 0 || j == 0 || i == j+1 || j == i+1 },
	} {
		g := expr.New()
		if entries, _ := matrix(g, random, n, filled); Factor(g, n, entries, 4*n) == nil {
			t.Errorf("%s: over %d products", name, 4*n)
		}
	}
	g := expr.New()
	if entries, _ := matrix(g, random, 30, func(int, int) bool { return true }); Factor(g, 30, entries, 1000) != nil {
		t.Error("the limit is ignored")
	}
}
