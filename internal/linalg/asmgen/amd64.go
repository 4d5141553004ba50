package main

import "fmt"

// x86 is an instruction set of amd64. The general registers hold:
//
//	DI, DX, R15  the tile's rows of C and A, and the number of rows left
//	SI, BX, CX   the tile's column of A and row of B, and the number left
//	R8, R13, R14 ldc, colStep and ldb, in bytes
//	R9 to R12    1, 3, 5 and 7 times rowStep, in bytes
type x86 struct {
	tiling
	name           string
	quadsPerVector int
	registers      int
	zero           string
}

var (
	avx2   = x86{tiling{[]int{0, 8, 6, 4, 1, 1, 1, 1, 1, 1, 1}, 3}, "productAVX2", 1, 16, "VPXOR"}
	avx512 = x86{tiling{[]int{0, 8, 8, 8, 8, 8, 8, 6, 6, 5, 5}, 10}, "productAVX512", 2, 32, "VPXORQ"}

	rowOfA = []string{"(SI)", "(SI)(R9*1)", "(SI)(R9*2)", "(SI)(R10*1)", "(SI)(R9*4)", "(SI)(R11*1)", "(SI)(R10*2)", "(SI)(R12*1)"}
)

func (x x86) product() string {
	l := newListing(x.name)
	for _, load := range []string{"ldc+8(FP), R8", "rowStep+24(FP), R9", "colStep+32(FP), R13", "ldb+48(FP), R14"} {
		l.line("MOVQ %s", load)
	}
	l.line("SHLQ $3, R8; SHLQ $3, R9; SHLQ $3, R13; SHLQ $3, R14")
	l.line("LEAQ (R9)(R9*2), R10; LEAQ (R9)(R9*4), R11; LEAQ (R10)(R9*4), R12")
	l.label("panel")
	for _, load := range []string{"c+0(FP), DI", "a+16(FP), DX", "m+56(FP), R15", "n+64(FP), AX"} {
		l.line("MOVQ %s", load)
	}
	for quads := 1; quads < x.widest(); quads++ {
		l.line("CMPQ AX, $%d; JEQ width%d", 4*quads, quads)
		if quads == x.panel {
			l.line("CMPQ R15, $1; JNE width%d", quads)
		}
	}
	for quads := x.widest(); quads > 0; quads-- {
		x.width(l, quads)
	}
	return l.String()
}

func (x x86) width(l *listing, quads int) {
	most := x.rows[quads]
	l.label("\nwidth%d", quads)
	for rows := 1; rows < most; rows++ {
		l.line("CMPQ R15, $%d; JEQ tile%dx%d", rows, rows, quads)
	}
	x.tile(l, most, quads)
	l.line("MOVQ AX, DI; IMUL3Q $%d, R9, AX; ADDQ AX, DX; SUBQ $%d, R15; JNE width%d", most, most, quads)
	for rows := 1; rows < most; rows++ {
		l.line("JMP done%d", quads)
		l.label("tile%dx%d", rows, quads)
		x.tile(l, rows, quads)
	}
	l.label("done%d", quads)
	if quads == x.panel || quads == x.widest() {
		l.line("ADDQ $%d, c+0(FP)", 32*quads)
		l.line("ADDQ $%d, b+40(FP)", 32*quads)
		l.line("SUBQ $%d, n+64(FP)", 4*quads)
		l.line("JNE panel")
	}
	l.line("VZEROUPPER")
	l.line("RET")
}

// tile leaves in AX the row of C that follows it.
func (x x86) tile(l *listing, rows, quads int) {
	vectors := (quads + x.quadsPerVector - 1) / x.quadsPerVector
	// register names number n at the size of a row's vector v; the last may be a half.
	register := func(n, v int) string {
		if x.quadsPerVector == 2 && 2*v+2 <= quads {
			return fmt.Sprint("Z", n)
		}
		return fmt.Sprint("Y", n)
	}
	offset := func(v int) int { return 32 * x.quadsPerVector * v }
	eachSum := func(format, after string) {
		for i := range rows {
			for v := range vectors {
				l.add(format, offset(v), register(i*vectors+v, v))
			}
			l.line("%s", after)
		}
	}
	name, factor := fmt.Sprint(rows, "x", quads), x.registers-1

	l.line("MOVQ b+40(FP), BX")
	l.line("MOVQ k+72(FP), CX")
	l.line("MOVQ DX, SI; MOVQ DI, AX")
	l.line("CMPB add+80(FP), $0")
	l.line("JEQ zero%s", name)
	eachSum("VMOVUPD %d(AX), %s", "ADDQ R8, AX")
	l.line("JMP sum%s", name)
	l.label("zero%s", name)
	for i := range rows {
		for v := range vectors {
			l.add("%s X%d, X%[2]d, X%[2]d", x.zero, i*vectors+v)
		}
		l.flush()
	}

	l.label("sum%s", name)
	rowOfB := make([]string, vectors)
	for v := range rowOfB {
		if rowOfB[v] = fmt.Sprintf("%d(BX)", offset(v)); rows > 1 {
			l.add("VMOVUPD %s, %s", rowOfB[v], register(factor-1-v, v))
			rowOfB[v] = register(factor-1-v, v)
		}
	}
	for i := range rows {
		l.line("VBROADCASTSD %s, %s", rowOfA[i], register(factor, 0))
		for v, b := range rowOfB {
			l.add("VFMADD231PD %s, %s, %s", b, register(factor, v), register(i*vectors+v, v))
		}
	}
	l.flush()
	l.line("ADDQ R13, SI; ADDQ R14, BX; DECQ CX; JNE sum%s", name)
	l.line("MOVQ DI, AX")
	eachSum("VMOVUPD %[2]s, %[1]d(AX)", "ADDQ R8, AX")
}
