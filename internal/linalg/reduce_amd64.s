//go:build !purego

#include "textflag.h"

// Each loop runs from the last four cells down, and its last turn is on the first four, which
// may take some again. VMAXPD and VMINPD give their first operand where either is NaN.

#define SPREAD(bits, X, Y) \
	MOVQ         $bits, AX \
	VMOVQ        AX, X     \
	VPBROADCASTQ X, Y

#define FOLD(OP, X, Y) \
	VEXTRACTF128 $1, Y, X2 \
	OP           X2, X, X  \
	VUNPCKHPD    X, X, X2  \
	OP           X2, X, X

#define NEXT(loop, done) \
	TESTQ CX, CX \
	JEQ   done   \
	SUBQ  $4, CX \
	JGE   loop   \
	XORQ  CX, CX \
	JMP   loop

// func extremesVector(a *float64, n int) (least, most float64)
TEXT ·extremesVector(SB), NOSPLIT, $0-32
	MOVQ a+0(FP), SI
	MOVQ n+8(FP), CX
	SPREAD(0x7ff0000000000000, X0, Y0)
	SPREAD(0xfff0000000000000, X1, Y1)
	SUBQ $4, CX

loop:
	VMOVUPD (SI)(CX*8), Y2
	VMINPD  Y0, Y2, Y0
	VMAXPD  Y1, Y2, Y1
	NEXT(loop, done)

done:
	FOLD(VMINPD, X0, Y0)
	FOLD(VMAXPD, X1, Y1)
	VZEROUPPER
	MOVSD X0, least+16(FP)
	MOVSD X1, most+24(FP)
	RET

// func beyondVector(y, step, lower, upper *float64, n int) float64
TEXT ·beyondVector(SB), NOSPLIT, $0-48
	MOVQ    y+0(FP), SI
	MOVQ    step+8(FP), DI
	MOVQ    lower+16(FP), R8
	MOVQ    upper+24(FP), R9
	MOVQ    n+32(FP), CX
	SPREAD(0xfff0000000000000, X0, Y0)
	VMOVAPD Y0, Y1
	SUBQ    $4, CX

loop:
	VMOVUPD (SI)(CX*8), Y2
	VMOVUPD (DI)(CX*8), Y3
	VMOVUPD (R8)(CX*8), Y5
	VSUBPD  (R9)(CX*8), Y2, Y4
	VSUBPD  Y2, Y5, Y5
	VADDPD  Y3, Y4, Y4
	VSUBPD  Y3, Y5, Y5
	VMAXPD  Y0, Y4, Y0
	VMAXPD  Y1, Y5, Y1
	NEXT(loop, done)

done:
	VMAXPD Y1, Y0, Y0
	FOLD(VMAXPD, X0, Y0)
	VZEROUPPER
	MOVSD  X0, ret+40(FP)
	RET
