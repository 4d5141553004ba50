//go:build !purego

#include "textflag.h"

// func dotVector(a, b *float64, n int) float64
TEXT ·dotVector(SB), NOSPLIT, $0-32
	MOVD  a+0(FP), R0
	MOVD  b+8(FP), R1
	MOVD  n+16(FP), R2
	VMOVI $0, V0.B16
	VMOVI $0, V1.B16
	LSR   $2, R2, R3

four:
	VLD1.P 32(R0), [V2.D2, V3.D2]
	VLD1.P 32(R1), [V4.D2, V5.D2]
	VFMLA  V2.D2, V4.D2, V0.D2
	VFMLA  V3.D2, V5.D2, V1.D2
	SUBS   $1, R3
	BNE    four
	VDUP   V0.D[1], V2.D2
	VDUP   V1.D[1], V3.D2
	FADDD  F2, F0
	FADDD  F3, F1
	FADDD  F1, F0
	ANDS   $3, R2
	BEQ    done

one:
	FMOVD.P 8(R0), F2
	FMOVD.P 8(R1), F3
	FMADDD  F2, F0, F3, F0
	SUBS    $1, R2
	BNE     one

done:
	FMOVD F0, ret+24(FP)
	RET

// func axpyVector(dst *float64, alpha float64, x *float64, n int)
TEXT ·axpyVector(SB), NOSPLIT, $0-32
	MOVD  dst+0(FP), R0
	FMOVD alpha+8(FP), F0
	MOVD  x+16(FP), R1
	MOVD  n+24(FP), R2
	VDUP  V0.D[0], V0.D2
	LSR   $2, R2, R3

four:
	VLD1   (R0), [V2.D2, V3.D2]
	VLD1.P 32(R1), [V4.D2, V5.D2]
	VFMLA  V0.D2, V4.D2, V2.D2
	VFMLA  V0.D2, V5.D2, V3.D2
	VST1.P [V2.D2, V3.D2], 32(R0)
	SUBS   $1, R3
	BNE    four
	ANDS   $3, R2
	BEQ    done

one:
	FMOVD   (R0), F2
	FMOVD.P 8(R1), F3
	FMADDD  F0, F2, F3, F2
	FMOVD.P F2, 8(R0)
	SUBS    $1, R2
	BNE     one

done:
	RET

// func transposeStrip(dst *float64, ldd int, src *float64, lds, n int)
TEXT ·transposeStrip(SB), NOSPLIT, $0-40
	MOVD dst+0(FP), R0
	MOVD ldd+8(FP), R1
	MOVD src+16(FP), R2
	MOVD lds+24(FP), R3
	MOVD n+32(FP), R4
	ADD  R3<<3, R2, R5
	ADD  R3<<3, R5, R6
	ADD  R3<<3, R6, R7

pair:
	VLD1.P 16(R2), [V0.D2]
	VLD1.P 16(R5), [V1.D2]
	VLD1.P 16(R6), [V2.D2]
	VLD1.P 16(R7), [V3.D2]
	VZIP1  V1.D2, V0.D2, V4.D2
	VZIP1  V3.D2, V2.D2, V5.D2
	VZIP2  V1.D2, V0.D2, V6.D2
	VZIP2  V3.D2, V2.D2, V7.D2
	VST1   [V4.D2, V5.D2], (R0)
	ADD    R1<<3, R0
	VST1   [V6.D2, V7.D2], (R0)
	ADD    R1<<3, R0
	SUBS   $2, R4
	BNE    pair
	RET
