package riccati_test

import (
	"fmt"

	"github.com/proxmpc/proxmpc/internal/solver/ocp"
	"github.com/proxmpc/proxmpc/internal/solver/riccati"
)

// With x[k+1] = x[k] + u[k], minimize (u[0]^2 + u[1]^2 + u[2]^2 + x[3]^2)/2 - 8*x[3].
func Example() {
	shape := ocp.NewShape(1, 1, 0, 0, 3)
	step := &ocp.Jacobian{Of: [][]ocp.Entry{{{Column: 0, At: -1, Number: 1}, {Column: 1, At: -1, Number: 1}}}}
	m := riccati.New(&ocp.Linearization{Shape: &shape, Sparse: step, Outer: &ocp.Jacobian{}})
	ocp.Fill(m.Row(m.Curvature, 1, 3), 1)
	ocp.Fill(m.Row(m.Free, 0, 3), 1)
	m.Curvature[3], m.Gradient[3] = 1, -8

	m.Factor(m.N)
	m.Solve()
	fmt.Printf("x %.3g, u %.3g\n", m.Row(m.Step, 0, 4), m.Row(m.Step, 1, 3))
	// Output: x [0 2 4 6], u [2 2 2]
}
