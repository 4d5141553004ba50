//go:build !purego

#include "textflag.h"

// func dotVector(a, b *float64, n int) float64
TEXT ·dotVector(SB), NOSPLIT, $0-32
	MOVQ   a+0(FP), SI
	MOVQ   b+8(FP), DI
	MOVQ   n+16(FP), CX
	VXORPD X0, X0, X0
	VXORPD X1, X1, X1
	VXORPD X4, X4, X4
	SUBQ   $8, CX
	JLT    four

eight:
	VMOVUPD     (SI), Y2
	VMOVUPD     32(SI), Y3
	VFMADD231PD (DI), Y2, Y0
	VFMADD231PD 32(DI), Y3, Y1
	ADDQ        $64, SI
	ADDQ        $64, DI
	SUBQ        $8, CX
	JGE         eight

four:
	TESTQ       $4, CX
	JEQ         rest
	VMOVUPD     (SI), Y2
	VFMADD231PD (DI), Y2, Y0
	ADDQ        $32, SI
	ADDQ        $32, DI

rest:
	ANDQ $3, CX
	JEQ  total

one:
	VMOVSD      -8(SI)(CX*8), X2
	VFMADD231SD -8(DI)(CX*8), X2, X4
	DECQ        CX
	JNE         one

total:
	VADDPD       Y1, Y0, Y0
	VEXTRACTF128 $1, Y0, X1
	VADDPD       X4, X0, X0
	VADDPD       X1, X0, X0
	VUNPCKHPD    X0, X0, X1
	VADDSD       X1, X0, X0
	VZEROUPPER
	MOVSD        X0, ret+24(FP)
	RET

// func axpyVector(dst *float64, alpha float64, x *float64, n int)
TEXT ·axpyVector(SB), NOSPLIT, $0-32
	MOVQ         dst+0(FP), DI
	VBROADCASTSD alpha+8(FP), Y0
	MOVQ         x+16(FP), SI
	MOVQ         n+24(FP), CX
	SUBQ         $8, CX
	JLT          four

eight:
	VMOVUPD     (DI), Y1
	VMOVUPD     32(DI), Y2
	VFMADD231PD (SI), Y0, Y1
	VFMADD231PD 32(SI), Y0, Y2
	VMOVUPD     Y1, (DI)
	VMOVUPD     Y2, 32(DI)
	ADDQ        $64, SI
	ADDQ        $64, DI
	SUBQ        $8, CX
	JGE         eight

four:
	TESTQ       $4, CX
	JEQ         rest
	VMOVUPD     (DI), Y1
	VFMADD231PD (SI), Y0, Y1
	VMOVUPD     Y1, (DI)
	ADDQ        $32, SI
	ADDQ        $32, DI

rest:
	ANDQ $3, CX
	JEQ  done

one:
	VMOVSD      -8(DI)(CX*8), X1
	VFMADD231SD -8(SI)(CX*8), X0, X1
	VMOVSD      X1, -8(DI)(CX*8)
	DECQ        CX
	JNE         one

done:
	VZEROUPPER
	RET

// func transposeStrip(dst *float64, ldd int, src *float64, lds, n int)
TEXT ·transposeStrip(SB), NOSPLIT, $0-40
	MOVQ dst+0(FP), DI
	MOVQ ldd+8(FP), R8
	MOVQ src+16(FP), SI
	MOVQ lds+24(FP), R9
	MOVQ n+32(FP), CX
	SHLQ $3, R8
	SHLQ $3, R9
	LEAQ (R8)(R8*2), R10
	LEAQ (R9)(R9*2), R11

block:
	VMOVUPD     (SI), X0
	VMOVUPD     (SI)(R9*1), X1
	VMOVUPD     16(SI), X2
	VMOVUPD     16(SI)(R9*1), X3
	VINSERTF128 $1, (SI)(R9*2), Y0, Y0
	VINSERTF128 $1, (SI)(R11*1), Y1, Y1
	VINSERTF128 $1, 16(SI)(R9*2), Y2, Y2
	VINSERTF128 $1, 16(SI)(R11*1), Y3, Y3
	VUNPCKLPD   Y1, Y0, Y4
	VUNPCKHPD   Y1, Y0, Y5
	VUNPCKLPD   Y3, Y2, Y6
	VUNPCKHPD   Y3, Y2, Y7
	VMOVUPD     Y4, (DI)
	VMOVUPD     Y5, (DI)(R8*1)
	VMOVUPD     Y6, (DI)(R8*2)
	VMOVUPD     Y7, (DI)(R10*1)
	ADDQ        $32, SI
	LEAQ        (DI)(R8*4), DI
	SUBQ        $4, CX
	JNE         block
	VZEROUPPER
	RET
