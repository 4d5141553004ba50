// Package program runs expression graphs as loops over arrays, as machine code
// made at run time where it can, and in an interpreter elsewhere.
//
// # What a program does
//
// A [Spec] names the cells that each iteration stores, and how far each array
// moves from one iteration to the next. Within an iteration every load sees the
// cells as they were before its stores; later iterations see what earlier ones
// stored. So Var(a, i) stored to cell i+1 of an array with step 1 is a
// recursion, and a cell with step 0 that is read and stored is an accumulator.
// Two arrays may be the same slice if no cell is reached through both.
//
// A value is uniform if it depends only on constants, and on cells with step 0
// that are never stored. Uniform values are computed once in each Run. If no
// array moves, only constants count as uniform, which suits a run of one iteration.
//
// # From a graph to code
//
//	expr.Graph
//	    | lower        keep what the stores need; mark uniform and carried cells
//	    | ir.Arrange   regroup sums and products; fuse multiply-adds
//	    +------------> package interp: chains of operations on a file of registers
//	    | ir.Inline    functions become polynomials and operations on bits
//	    | split        a setup for what is uniform, and a body
//	    | ir.Pair      sequential loops: like operations two at a time
//	    | schedule     interleave chains that do not wait for each other
//	    | allocate     registers, by furthest next use
//	    | encode       AVX2, AVX-512 or NEON, with the loop over k
//	executable memory
//
// Arrange gathers the factors that are uniform into one coefficient, gives
// quotients with the same divisor one reciprocal, and adds and multiplies in
// the order in which values arrive. To shorten a recursion's critical path it
// can also push coefficients into sums, at the price of more operations.
//
// Whether that pays, how to pair, which order to schedule in, and whether a
// Parallel loop should keep two vectors in flight all depend on the graph. So
// package native builds several variants, runs each through a model of an
// out-of-order processor, and keeps the fastest. Nothing is timed: a graph
// always gives the same code. Larger graphs get fewer variants, and every pass
// takes nearly linear time.
//
// Values that one iteration hands to the next stay in registers. Constants,
// uniform values and spills are in the [Runner]'s scratch memory, and on amd64
// instructions take them and cells straight from memory. The one branch in a body
// lets an angle within ±π/4 skip its reduction, in sequential loops on amd64.
//
// A graph may call a routine, as it does for a nonlinear algebraic equation. It is
// then cut into programs that run between the calls, one iteration at a time.
//
// # Back ends
//
//	back end     where                                   registers  lanes
//	avx512       amd64 with AVX-512 F, DQ and VL         32         8
//	avx2         amd64 with AVX2 and FMA                 16         4
//	neon         arm64                                   32         2
//	interpreter  everywhere                                         8
//
// Machine code is made on amd64 under Linux, macOS and Windows, and on arm64
// under Linux. The interpreter takes over on other systems, under the purego
// build tag, when the system refuses executable memory, and when the
// environment variable PROXMPC_NATIVE is "off", "0", "false" or "no". That is
// read once.
//
// Code is written to fresh pages, which are then made executable and read-only.
// They are freed when the program and its runners are collected. The code makes
// no calls, uses no stack, and leaves Go's reserved registers alone. It cannot
// be preempted, so a long Run enters it several times.
//
// # Accuracy
//
// Results differ from those of expr.Graph.Eval, and between back ends, by
// rounding. A difference of two plain values, such as x - target, is always
// computed as written, and so is any difference whose sign decides whether a
// root, a logarithm or a power is defined. A division may become a product with a reciprocal, so
// divisors should be neither subnormal nor within a factor of 4 of overflow.
// A cell, a constant, and whichever of them Select, Min or Max picks are stored
// exactly. The sign of a zero is not kept.
//
// In machine code each function is within 4 units in the last place of a
// 256-bit reference, with the special cases of package math. There are two
// exceptions. A power's error grows with its logarithm, up to 24 units near
// overflow. The sine, cosine and tangent of an angle beyond ±2^48 are NaN.
package program
