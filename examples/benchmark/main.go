// Benchmark measures the controller on problem files under examples, and compares it with acados. It needs a
// clone and the go command, and an idle machine for figures worth keeping. reference.json has other solvers' closed loops
// for the problems that are not in examples/suite.
//
//	go run ./examples/benchmark
//	go run ./examples/benchmark --sections suite,memory --problems fhn,chain --json
//	go run ./examples/benchmark --help
package main

import (
	"github.com/proxmpc/proxmpc/internal/bench"
	"github.com/proxmpc/proxmpc/internal/cli"
)

func main() { cli.Main(bench.Main) }
