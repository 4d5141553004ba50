package main

import "fmt"

// A quad takes two of NEON's 32 registers. The general registers hold:
//
//	R0 to R10      the arguments, in order, with the steps in bytes
//	R11, R12, R13  the tile's rows of C and A, and the number of rows left
//	R14, R15, R19  the tile's column of A and row of B, and the number left
//	R20, R21       cursors
var neon = tiling{[]int{0, 8, 6, 4, 1, 1, 1}, 3}

func neonProduct() string {
	l := newListing("productNEON")
	for i, name := range []string{"c", "ldc", "a", "rowStep", "colStep", "b", "ldb", "m", "n", "k"} {
		l.line("MOVD %s+%d(FP), R%d", name, 8*i, i)
	}
	l.line("MOVBU add+80(FP), R10")
	l.line("LSL $3, R1; LSL $3, R3; LSL $3, R4; LSL $3, R6")
	l.label("panel")
	l.line("MOVD R0, R11; MOVD R2, R12; MOVD R7, R13")
	for quads := 1; quads < neon.widest(); quads++ {
		l.line("CMP $%d, R8; BEQ width%d", 4*quads, quads)
		if quads == neon.panel {
			l.line("CMP $1, R7; BNE width%d", quads)
		}
	}
	for quads := neon.widest(); quads > 0; quads-- {
		most := neon.rows[quads]
		l.label("\nwidth%d", quads)
		for rows := 1; rows < most; rows++ {
			l.line("CMP $%d, R13; BEQ tile%dx%d", rows, rows, quads)
		}
		neonTile(l, most, quads)
		l.line("MOVD R20, R11; MOVD $%d, R20; MADD R20, R12, R3, R12; SUBS R20, R13; BNE width%d", most, quads)
		for rows := 1; rows < most; rows++ {
			l.line("B done%d", quads)
			l.label("tile%dx%d", rows, quads)
			neonTile(l, rows, quads)
		}
		l.label("done%d", quads)
		l.line("ADD $%d, R0; ADD $%[1]d, R5; SUBS $%d, R8; BNE panel", 32*quads, 4*quads)
		l.line("RET")
	}
	return l.String()
}

// neonTile leaves in R20 the row of C that follows it.
func neonTile(l *listing, rows, quads int) {
	vectors, name := 2*quads, fmt.Sprint(rows, "x", quads)
	const load, store = "FLDPQ %d(%s), (F%d, F%d)", "FSTPQ (F%[3]d, F%[4]d), %[1]d(%[2]s)"
	move := func(format, base string, first int) {
		for q := range quads {
			l.add(format, 32*q, base, first+2*q, first+2*q+1)
		}
	}
	moveSums := func(format string) {
		l.line("MOVD R11, R20")
		for i := range rows {
			move(format, "R20", i*vectors)
			l.line("ADD R1, R20")
		}
	}
	l.line("MOVD R12, R14; MOVD R5, R15; MOVD R9, R19; CBZ R10, zero%s", name)
	moveSums(load)
	l.line("B sum%s", name)
	l.label("zero%s", name)
	for i := range rows {
		for v := range vectors {
			l.add("VMOVI $0, V%d.B16", i*vectors+v)
		}
		l.flush()
	}
	l.label("sum%s", name)
	rowOfB := 30 - vectors
	move(load, "R15", rowOfB)
	l.line("MOVD R14, R21")
	for i := range rows {
		factor := 30 + i%2
		l.add("VLD1R (R21), [V%d.D2]; ADD R3, R21", factor)
		for v := range vectors {
			l.add("VFMLA V%d.D2, V%d.D2, V%d.D2", rowOfB+v, factor, i*vectors+v)
		}
		l.flush()
	}
	l.line("ADD R4, R14; ADD R6, R15; SUBS $1, R19; BNE sum%s", name)
	moveSums(store)
}
