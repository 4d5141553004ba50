package starts_test

import (
	"fmt"
	"math"
	"time"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/solvertest"
)

// A robot cannot move sideways, so with a goal to its side the first guess has no slope. Other starts find the way.
func Example() {
	s := solvertest.Robot(0, 1.5, false).Rig(solvertest.Compiled).Solver
	result := s.Solve([]float64{0, 0, 0}, time.Time{})
	plan, _ := s.Plan()
	fmt.Println(result.Status == ocp.Converged, math.Hypot(plan.At(0, plan.Stages), plan.At(1, plan.Stages)-1.5) < 0.1)
	// Output: true true
}
