// Package problem reads a problem file: one YAML document that describes a plant, and how to control, estimate,
// simulate and fit it. docs/problem-file.md leads to the reference for its keys.
//
// [Load] checks the whole file and reports every error at once, each with its line and column. What it returns
// is made of the plain configuration values of packages mpc, estimate and sim, which the caller may change
// before building from them:
//
//	p, err := problem.Load("tank.yaml")
//	...
//	loop, err := p.NewLoop()
//
// [Problem.Warnings] looks further, for settings that are legal but unlikely to work.
package problem
