package main

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"

	"github.com/proxmpc/proxmpc/internal/optimize/baseline"
	"github.com/proxmpc/proxmpc/internal/optimize/paper"
	"github.com/proxmpc/proxmpc/internal/optimize/solve"
	"github.com/proxmpc/proxmpc/prox"
	"github.com/proxmpc/proxmpc/r2"
	"github.com/proxmpc/proxmpc/tr"
	"gonum.org/v1/gonum/floats"
)

// problem is one of the paper's four experiments.
type problem struct {
	name string
	r2.Problem
	start, truth []float64
	leastSquares *tr.LeastSquares // the form that tr takes it in, if not as f and its gradient
	paper        tr.Settings      // the model and the region of the paper's TR-PG and TR-R2
}

func loadProblems(dir string, seed uint64) ([]problem, error) {
	bpdn, fhn, err := loadData(dir, seed)
	if err != nil {
		return nil, err
	}
	sparse := func(name string, h prox.Regularizer, region tr.Region) problem {
		return problem{
			name: name, truth: bpdn.Truth,
			Problem: r2.Problem{Size: len(bpdn.Truth), Func: bpdn.Func, Grad: bpdn.Grad, Regularizer: h},
			paper:   tr.Settings{Curvature: tr.LSR1, Memory: 5, Region: region, Radius: 1},
		}
	}
	count := prox.L0{Weight: 1}
	return []problem{
		sparse("bpdn-l1", prox.L1{Weight: bpdn.Weight()}, tr.TwoNorm),
		sparse("bpdn-l0", prox.L0{Weight: bpdn.Weight()}, tr.MaxNorm),
		sparse("bpdn-cardinality", prox.Cardinality{Max: nonzeros(bpdn.Truth)}, tr.MaxNorm),
		{
			name: "fhn", start: []float64{1, 1, 1, 1, 1}, truth: paper.FHNTruth[:],
			Problem:      r2.Problem{Size: len(paper.FHNTruth), Func: fhn.Func, Grad: fhn.Grad, Regularizer: count},
			leastSquares: &tr.LeastSquares{Rows: len(fhn.Data), Residuals: fhn.Residuals, Jacobian: fhn.Jacobian, Regularizer: count},
			paper:        tr.Settings{Curvature: tr.LBFGS, Memory: 5, Region: tr.MaxNorm, Radius: 1},
		},
	}, nil
}

func loadData(dir string, seed uint64) (*paper.BPDN, *paper.FHN, error) {
	if dir == "" {
		fhn, err := paper.NewFHN(seed)
		return paper.NewBPDN(seed, 200, 512, 10), fhn, err
	}
	bpdn, err := paper.LoadBPDN(filepath.Join(dir, "paper"))
	if err != nil {
		return nil, nil, err
	}
	fhn, err := paper.LoadFHN(filepath.Join(dir, "fits", "fhn-paper.csv"))
	return bpdn, fhn, err
}

var solvers = []string{"tr", "tr-pg", "tr-r2", "r2", "panoc", "zerofpr", "pg"}

// row is one solver's run on one problem.
type row struct {
	Problem     string    `json:"problem"`
	Solver      string    `json:"solver"`
	Objective   float64   `json:"objective"`
	Gradients   int       `json:"gradients"`
	Prox        int       `json:"prox"`
	Products    int       `json:"products"`
	Nonzeros    int       `json:"nonzeros"`
	Evaluations int       `json:"evaluations"`
	Status      tr.Status `json:"status"`

	smooth, distance float64
	history          []sample
}

type sample struct {
	gradients int
	objective float64
}

func (p problem) solveAll(ctx context.Context, limits solve.Limits) ([]row, error) {
	var rows []row
	for _, solver := range solvers {
		var history []sample
		record := func(r tr.Result) bool {
			history = append(history, sample{r.Gradients, r.Objective})
			return true
		}
		limits.Callback = record
		r, err := p.solve(ctx, solver, limits)
		if err == nil {
			err = ctx.Err()
		}
		if err != nil {
			return nil, fmt.Errorf("%s on %s: %w", solver, p.name, err)
		}
		record(r)
		rows = append(rows, row{
			Problem: p.name, Solver: solver, Objective: r.Objective, Gradients: r.Gradients, Prox: r.Prox,
			Products: r.Products, Nonzeros: nonzeros(r.X), Evaluations: r.Evaluations, Status: r.Status,
			smooth: r.Smooth, distance: floats.Distance(r.X, p.truth, 2), history: history,
		})
	}
	return rows, nil
}

func (p problem) solve(ctx context.Context, solver string, limits solve.Limits) (tr.Result, error) {
	iterations := 500
	if solver == "r2" || solver == "pg" {
		iterations = 5000
	}
	limits.MaxIterations = cmp.Or(limits.MaxIterations, iterations)
	var settings tr.Settings
	switch solver {
	case "r2":
		return r2.Minimize(ctx, p.Problem, p.start, r2.Settings{Absolute: limits.Absolute, MaxIterations: limits.MaxIterations, Callback: limits.Callback})
	case "panoc":
		return baseline.Minimize(ctx, baseline.PANOC, p.Problem, p.start, limits)
	case "zerofpr":
		return baseline.Minimize(ctx, baseline.ZeroFPR, p.Problem, p.start, limits)
	case "pg":
		return baseline.Minimize(ctx, baseline.ProximalGradient, p.Problem, p.start, limits)
	case "tr-pg":
		settings = p.paper
		settings.Inner = tr.ProximalGradient
	case "tr-r2":
		settings = p.paper
		settings.Inner = tr.R2
	}
	settings.Absolute, settings.MaxIterations, settings.Callback = limits.Absolute, limits.MaxIterations, limits.Callback
	if solver == "tr" && p.leastSquares != nil {
		return tr.MinimizeLeastSquares(ctx, *p.leastSquares, p.start, settings)
	}
	return tr.Minimize(ctx, tr.Problem{Size: p.Size, Func: p.Func, Grad: p.Grad, Regularizer: p.Regularizer}, p.start, settings)
}

func nonzeros(x []float64) int { return floats.Count(func(v float64) bool { return v != 0 }, x) }
