package starts_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
)

func TestWantOfTimeIsNeverCalledStalledOrInfeasible(t *testing.T) {
	eachDeadline(t, func(r *solvertest.Rig, path solvertest.Path, result ocp.Result, _ time.Duration) error {
		c := r.Case
		if result.Status == ocp.Deadline || path == solvertest.Called && c.Kinked() {
			return nil
		}
		inputs, _ := r.PlannedInputs()
		switch {
		case result.Status == ocp.Converged && c.Score(r.T, r.X, inputs).Violation <= 1e-3:
		case result.Status == ocp.Infeasible && c.Discrete && !c.Optimum(r.T, r.X).Feasible:
		case result.Status == ocp.Failed && result.Fault.Cause == ocp.NotFinite && c.Name == "pump": // its first guess drains the tank
		default:
			return fmt.Errorf("%+v", result)
		}
		return nil
	})
}

func TestNoWorkStartsAfterTheDeadline(t *testing.T) {
	eachDeadline(t, func(_ *solvertest.Rig, _ solvertest.Path, _ ocp.Result, late time.Duration) error {
		if late > tick {
			return fmt.Errorf("late by %d pieces of work", late/tick)
		}
		return nil
	})
}
