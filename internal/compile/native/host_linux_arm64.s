//go:build !purego

#include "textflag.h"

// The generated code uses no stack, and returns straight to the caller.
TEXT ·call(SB), NOSPLIT|NOFRAME, $0-40
	MOVD entry+0(FP), R16
	MOVD arrays+8(FP), R0
	MOVD scratch+16(FP), R1
	MOVD n+24(FP), R2
	MOVD first+32(FP), R3
	JMP  (R16)

// Clean each line of the data cache to the point of unification, then
// invalidate each line of the instruction cache. CTR_EL0 gives their sizes.
TEXT ·publish(SB), NOSPLIT|NOFRAME, $0-24
	MOVD code_base+0(FP), R0
	MOVD code_len+8(FP), R1
	ADD  R0, R1
	MRS  CTR_EL0, R2
	MOVD $4, R5
	UBFX $16, R2, $4, R3
	LSL  R3, R5, R3
	MOVD R0, R4

clean:
	DC   CVAU, R4
	ADD  R3, R4
	CMP  R1, R4
	BLO  clean
	DSB  $11 // ISH
	AND  $15, R2, R3
	LSL  R3, R5, R3

invalidate:
	WORD $0xd50b7520 // IC IVAU, R0
	ADD  R3, R0
	CMP  R1, R0
	BLO  invalidate
	DSB  $11
	ISB  $15
	RET
