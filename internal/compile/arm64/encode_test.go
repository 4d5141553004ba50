package arm64

import (
	"fmt"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/compile/ir"
	"github.com/proxmpc/proxmpc/internal/compile/machine"
	"github.com/proxmpc/proxmpc/internal/compile/machine/machinetest"
)

// The bytes are what llvm-mc makes of the text.
func TestEncodings(t *testing.T) {
	op := machinetest.Op
	for _, c := range []struct {
		vector     bool
		in         machinetest.Instruction
		text, want string
	}{
		{false, op(ir.Add, 1, 2, 3), "fadd d1, d2, d3", "4128631e"},
		{true, op(ir.Add, 17, 9, 31), "fadd v17.2d, v9.2d, v31.2d", "31d57f4e"},
		{false, op(ir.Sub, 1, 2, 3), "fsub d1, d2, d3", "4138631e"},
		{true, op(ir.Sub, 17, 9, 31), "fsub v17.2d, v9.2d, v31.2d", "31d5ff4e"},
		{false, op(ir.Mul, 1, 2, 3), "fmul d1, d2, d3", "4108631e"},
		{true, op(ir.Mul, 17, 9, 31), "fmul v17.2d, v9.2d, v31.2d", "31dd7f6e"},
		{false, op(ir.Div, 1, 2, 3), "fdiv d1, d2, d3", "4118631e"},
		{true, op(ir.Div, 17, 9, 31), "fdiv v17.2d, v9.2d, v31.2d", "31fd7f6e"},
		{false, op(ir.Lower, 1, 2, 3), "fmin d1, d2, d3", "4158631e"},
		{true, op(ir.Lower, 17, 9, 31), "fmin v17.2d, v9.2d, v31.2d", "31f5ff4e"},
		{false, op(ir.Higher, 1, 2, 3), "fmax d1, d2, d3", "4148631e"},
		{true, op(ir.Higher, 17, 9, 31), "fmax v17.2d, v9.2d, v31.2d", "31f57f4e"},
		{false, op(ir.And, 1, 2, 3), "and v1.8b, v2.8b, v3.8b", "411c230e"},
		{true, op(ir.And, 1, 2, 3), "and v1.16b, v2.16b, v3.16b", "411c234e"},
		{false, op(ir.Or, 1, 2, 3), "orr v1.8b, v2.8b, v3.8b", "411ca30e"},
		{true, op(ir.Or, 1, 2, 3), "orr v1.16b, v2.16b, v3.16b", "411ca34e"},
		{false, op(ir.Xor, 1, 2, 3), "eor v1.8b, v2.8b, v3.8b", "411c232e"},
		{true, op(ir.Xor, 1, 2, 3), "eor v1.16b, v2.16b, v3.16b", "411c236e"},
		{false, op(ir.AddBits, 1, 2, 3), "add d1, d2, d3", "4184e35e"},
		{true, op(ir.AddBits, 1, 2, 3), "add v1.2d, v2.2d, v3.2d", "4184e34e"},
		{false, op(ir.SubBits, 1, 2, 3), "sub d1, d2, d3", "4184e37e"},
		{true, op(ir.SubBits, 1, 2, 3), "sub v1.2d, v2.2d, v3.2d", "4184e36e"},
		{false, op(ir.Sqrt, 1, 2), "fsqrt d1, d2", "41c0611e"},
		{true, op(ir.Sqrt, 1, 2), "fsqrt v1.2d, v2.2d", "41f8e16e"},
		{false, op(ir.Floor, 1, 2), "frintm d1, d2", "4140651e"},
		{true, op(ir.Floor, 1, 2), "frintm v1.2d, v2.2d", "4198614e"},
		{true, op(ir.AndNot, 1, 2, 3), "bic v1.16b, v3.16b, v2.16b", "611c624e"},
		{false, op(ir.MulAdd, 0, 1, 2, 3), "fmadd d0, d1, d2, d3", "200c421f"},
		{false, op(ir.NegMulAdd, 0, 1, 2, 3), "fmsub d0, d1, d2, d3", "208c421f"},
		{false, op(ir.MulSub, 0, 1, 2, 3), "fnmsub d0, d1, d2, d3", "208c621f"},
		{true, op(ir.MulAdd, 3, 1, 2, 3), "fmla v3.2d, v1.2d, v2.2d", "23cc624e"},
		{true, op(ir.NegMulAdd, 0, 1, 2, 3), "mov v0.16b, v3.16b; fmls v0.2d, v1.2d, v2.2d", "601ca34e 20cce24e"},
		{true, op(ir.MulSub, 0, 1, 2, 3), "fneg v0.2d, v3.2d; fmla v0.2d, v1.2d, v2.2d", "60f8e06e 20cc624e"},
		{false, op(ir.Below, 1, 2, 3), "fcmgt d1, d3, d2", "61e4e27e"},
		{true, op(ir.Differs, 1, 2, 3), "fcmeq v1.2d, v2.2d, v3.2d; mvn v1.16b, v1.16b", "41e4634e 2158206e"},
		{true, op(ir.Blend, 1, 1, 2, 3), "bsl v1.16b, v2.16b, v3.16b", "411c636e"},
		{true, op(ir.Blend, 2, 1, 2, 3), "bif v2.16b, v3.16b, v1.16b", "621ce16e"},
		{false, op(ir.Blend, 3, 1, 2, 3), "bit v3.8b, v2.8b, v1.8b", "431ca12e"},
		{false, op(ir.ShiftLeft, 1, 2).By(52), "shl d1, d2, #52", "4154745f"},
		{true, op(ir.ShiftRight, 1, 2).By(3), "ushr v1.2d, v2.2d, #3", "41047d6f"},
		{true, op(ir.Shuffle, 1, 2, 3).By(0), "zip1 v1.2d, v2.2d, v3.2d", "4138c34e"},
		{true, op(ir.Shuffle, 1, 2, 3).By(3), "zip2 v1.2d, v2.2d, v3.2d", "4178c34e"},
		{true, op(ir.Shuffle, 1, 2, 3).By(1), "ext v1.16b, v2.16b, v3.16b, #8", "4140036e"},
		{true, op(ir.Shuffle, 3, 2, 3).By(2), "mov v3.d[0], v2.d[0]", "4304086e"},
		{true, op(ir.Shuffle, 2, 2, 3).By(2), "mov v2.d[1], v3.d[1]", "6244186e"},
		{false, op(ir.Gather, 1, 2), "mov x16, v2.d[0]; ldr d1, [x16]", "503c084e 010240fd"},
		{true, op(ir.Gather, 1, 1),
			"mov x16, v1.d[0]; mov x17, v1.d[1]; ldr d1, [x16]; ld1 {v1.d}[1], [x17]", "303c084e 313c184e 010240fd 2186404d"},
		{false, op(machine.Load, 1).At(2, 5, false), "ldr d1, [x6, #40]", "c11440fd"},
		{true, op(machine.Load, 1).At(machine.ScratchArray, 5, false), "ldr d1, [x1, #40]; dup v1.2d, v1.d[0]", "211440fd 2104084e"},
		{true, op(machine.Store, 0, 9).At(0, 4, true), "str q9, [x4, #32]", "8908803d"},
		{true, op(machine.Load, 1).At(0, 3, true), "add x16, x4, #24; ldr q1, [x16]", "90600091 0102c03d"},
		{false, op(machine.Load, 1).At(7, 5000, false), "add x16, x11, #9, lsl #12; ldr d1, [x16, #3136]", "70254091 012246fd"},
		{false, op(machine.Load, 1).At(0, 1<<22, false),
			"movz x16, #0; movk x16, #512, lsl #16; add x16, x4, x16; ldr d1, [x16]", "100080d2 1040a0f2 9000108b 010240fd"},
	} {
		var e encoder
		e.block([]machine.Instruction{machine.Instruction(c.in)}, c.vector)
		if got := fmt.Sprintf("%x", e.code); got != strings.ReplaceAll(c.want, " ", "") {
			t.Errorf("%s: got %s, want %s", c.text, got, c.want)
		}
	}
}
