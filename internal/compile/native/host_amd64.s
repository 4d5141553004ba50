//go:build !purego && (linux || darwin || windows)

#include "textflag.h"

// The generated code uses no stack, and returns straight to the caller.
TEXT ·call(SB), NOSPLIT, $0-40
	MOVQ entry+0(FP), AX
	MOVQ arrays+8(FP), DI
	MOVQ scratch+16(FP), SI
	MOVQ n+24(FP), CX
	MOVQ first+32(FP), DX
	JMP  AX
