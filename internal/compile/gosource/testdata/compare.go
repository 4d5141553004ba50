package main

import (
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/proxmpc/proxmpc/model"
	"github.com/proxmpc/proxmpc/ode"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

// compare holds a generated model to the one that is run from its equations,
// with changed parameters, and with one of them varying.
func compare(name string, build func() (*model.Model, error), substeps int, file string) {
	generated := must(build())
	equations, _ := generated.Equations()
	parsed := must(model.Parse(equations))
	varies := [][]model.Variable{nil}
	if len(equations.Parameters) > 0 {
		varies = append(varies, []model.Variable{{Kind: model.Param}})
	}
	for _, vary := range varies {
		for _, substeps := range []int{substeps, substeps + 1} {
			got, want := results(generated, substeps, vary), results(parsed, substeps, vary)
			for what := range want {
				for i, w := range want[what] {
					if g := got[what][i]; !(math.Abs(g-w) <= 1e-11*(1+math.Abs(w))) {
						log.Fatalf("%s: %s[%d] is %v, want %v", name, what, i, g, w)
					}
				}
			}
		}
	}
	fmt.Printf("%s agrees, and holds %q\n", name, file)
}

func results(m *model.Model, substeps int, vary []model.Variable) map[string][]float64 {
	r := rand.New(rand.NewPCG(1, 2))
	random := func(n int) (v []float64) {
		for range n {
			v = append(v, 0.2+0.6*r.Float64())
		}
		return v
	}
	e, method := must(m.NewVaryingEvaluator(vary...)), ode.RK4
	if m.Discrete() {
		method = ode.Discrete
	}
	s := must(ode.NewStepper(e, method, substeps))
	n, held := e.Size()
	copy(e.Parameters(), random(len(e.Parameters())))
	const t, dt = 0.3, 0.05
	x, u, weight, signals := random(n), random(held), random(n), len(m.Signals())
	jacobian := random(n * (n + held))
	out := map[string][]float64{"sensitivities": jacobian}
	run := func(what string, size int, f func(dst []float64)) {
		dst := slices.Repeat([]float64{7}, size)
		if out[what] = dst; testing.AllocsPerRun(4, func() { f(dst) }) > 0 {
			log.Fatalf("%s allocates", what)
		}
	}
	run("dynamics", n, func(dst []float64) { e.Derivative(dst, t, x, u) })
	run("jacobian", n*(n+held), func(dst []float64) { e.Jacobian(dst, t, x, u) })
	run("signals", signals, func(dst []float64) { e.Signals(dst, t, x, u) })
	run("signal jacobian", signals*(n+held), func(dst []float64) { e.SignalJacobian(dst, t, x, u) })
	// These three work in place.
	run("step", n, func(dst []float64) { copy(dst, x); s.Step(dst, t, dt, dst, u) })
	run("next", n, func(dst []float64) { copy(dst, x); s.Sensitivities(dst, jacobian, t, dt, dst, u) })
	run("adjoint", n+held, func(dst []float64) { copy(dst, weight); s.Adjoint(dst, t, dt, x, u, dst[:n]) })
	return out
}
