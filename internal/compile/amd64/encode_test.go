package amd64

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
	const memory = machine.InMemory
	op := machinetest.Op
	scalar, ymm, xmm, zmm := encoder{}, encoder{vector: true}, encoder{evex: true}, encoder{evex: true, vector: true}
	for _, c := range []struct {
		encoder
		in         machinetest.Instruction
		text, want string
	}{
		{scalar, op(ir.Add, 1, 2, 3), "vaddsd xmm1, xmm2, xmm3", "c5eb58cb"},
		{zmm, op(ir.Add, 17, 9, 31), "vaddpd zmm17, zmm9, zmm31", "6281b54858cf"},
		{scalar, op(ir.Sub, 1, 2, 3), "vsubsd xmm1, xmm2, xmm3", "c5eb5ccb"},
		{zmm, op(ir.Sub, 17, 9, 31), "vsubpd zmm17, zmm9, zmm31", "6281b5485ccf"},
		{scalar, op(ir.Mul, 1, 2, 3), "vmulsd xmm1, xmm2, xmm3", "c5eb59cb"},
		{zmm, op(ir.Mul, 17, 9, 31), "vmulpd zmm17, zmm9, zmm31", "6281b54859cf"},
		{scalar, op(ir.Div, 1, 2, 3), "vdivsd xmm1, xmm2, xmm3", "c5eb5ecb"},
		{zmm, op(ir.Div, 17, 9, 31), "vdivpd zmm17, zmm9, zmm31", "6281b5485ecf"},
		{scalar, op(ir.Lower, 1, 2, 3), "vminsd xmm1, xmm2, xmm3", "c5eb5dcb"},
		{zmm, op(ir.Lower, 17, 9, 31), "vminpd zmm17, zmm9, zmm31", "6281b5485dcf"},
		{scalar, op(ir.Higher, 1, 2, 3), "vmaxsd xmm1, xmm2, xmm3", "c5eb5fcb"},
		{zmm, op(ir.Higher, 17, 9, 31), "vmaxpd zmm17, zmm9, zmm31", "6281b5485fcf"},
		{ymm, op(ir.And, 9, 10, 11), "vandpd ymm9, ymm10, ymm11", "c4412d54cb"},
		{zmm, op(ir.And, 1, 2, memory).At(0, 3, false), "vandpd zmm1, zmm2, qword ptr [r8+24]{1to8}", "62d1ed58544803"},
		{ymm, op(ir.AndNot, 9, 10, 11), "vandnpd ymm9, ymm10, ymm11", "c4412d55cb"},
		{zmm, op(ir.AndNot, 1, 2, memory).At(0, 3, false), "vandnpd zmm1, zmm2, qword ptr [r8+24]{1to8}", "62d1ed58554803"},
		{ymm, op(ir.Or, 9, 10, 11), "vorpd ymm9, ymm10, ymm11", "c4412d56cb"},
		{zmm, op(ir.Or, 1, 2, memory).At(0, 3, false), "vorpd zmm1, zmm2, qword ptr [r8+24]{1to8}", "62d1ed58564803"},
		{ymm, op(ir.Xor, 9, 10, 11), "vxorpd ymm9, ymm10, ymm11", "c4412d57cb"},
		{zmm, op(ir.Xor, 1, 2, memory).At(0, 3, false), "vxorpd zmm1, zmm2, qword ptr [r8+24]{1to8}", "62d1ed58574803"},
		{ymm, op(ir.AddBits, 9, 10, 11), "vpaddq ymm9, ymm10, ymm11", "c4412dd4cb"},
		{zmm, op(ir.AddBits, 1, 2, memory).At(0, 3, false), "vpaddq zmm1, zmm2, qword ptr [r8+24]{1to8}", "62d1ed58d44803"},
		{ymm, op(ir.SubBits, 9, 10, 11), "vpsubq ymm9, ymm10, ymm11", "c4412dfbcb"},
		{zmm, op(ir.SubBits, 1, 2, memory).At(0, 3, false), "vpsubq zmm1, zmm2, qword ptr [r8+24]{1to8}", "62d1ed58fb4803"},
		{scalar, op(ir.MulAdd, 3, 1, 2, 3), "vfmadd231sd xmm3, xmm2, xmm1", "c4e2e9b9d9"},
		{ymm, op(ir.MulAdd, 1, 1, 2, 3), "vfmadd132pd ymm1, ymm3, ymm2", "c4e2e598ca"},
		{scalar, op(ir.MulSub, 3, 1, 2, 3), "vfmsub231sd xmm3, xmm2, xmm1", "c4e2e9bbd9"},
		{ymm, op(ir.MulSub, 1, 1, 2, 3), "vfmsub132pd ymm1, ymm3, ymm2", "c4e2e59aca"},
		{scalar, op(ir.NegMulAdd, 3, 1, 2, 3), "vfnmadd231sd xmm3, xmm2, xmm1", "c4e2e9bdd9"},
		{ymm, op(ir.NegMulAdd, 1, 1, 2, 3), "vfnmadd132pd ymm1, ymm3, ymm2", "c4e2e59cca"},
		{scalar, op(ir.MulAdd, 1, 1, 2, memory).At(4, 2, false), "vfmadd213sd xmm1, xmm2, qword ptr [rbx+16]", "c4e2e9a94b10"},
		{ymm, op(ir.MulAdd, 0, 1, 2, 3), "vmovapd ymm0, ymm1; vfmadd132pd ymm0, ymm3, ymm2", "c5fd28c1 c4e2e598c2"},
		{scalar, op(ir.Add, 1, memory, 2).At(7, 1000, false), "vaddsd xmm1, xmm2, qword ptr [r12+8000]", "c4c16b588c24401f0000"},
		{scalar, op(ir.Add, 1, 2, 3).Paired(), "vaddpd xmm1, xmm2, xmm3", "c5e958cb"},
		{xmm, op(ir.Add, 20, 2, 3), "vaddsd xmm20, xmm2, xmm3", "62e1ef0858e3"},
		{scalar, op(ir.Sqrt, 1, 2), "vsqrtsd xmm1, xmm2, xmm2", "c5eb51ca"},
		{ymm, op(ir.Sqrt, 1, 2), "vsqrtpd ymm1, ymm2", "c5fd51ca"},
		{scalar, op(ir.Floor, 1, 2), "vroundsd xmm1, xmm2, xmm2, 9", "c4e3690bca09"},
		{ymm, op(ir.Floor, 1, 2), "vroundpd ymm1, ymm2, 9", "c4e37d09ca09"},
		{xmm, op(ir.Floor, 17, 2), "vrndscalesd xmm17, xmm2, xmm2, 9", "62e3ed080bca09"},
		{zmm, op(ir.Floor, 1, memory).At(1, 16, true), "vrndscalepd zmm1, zmmword ptr [r9+128], 9", "62d3fd4809490209"},
		{zmm, op(ir.Estimate, 1, 2), "vrcp14pd zmm1, zmm2", "62f2fd484cca"},
		{scalar, op(ir.Below, 1, 2, 3), "vcmplt_oqsd xmm1, xmm2, xmm3", "c5ebc2cb11"},
		{ymm, op(ir.Differs, 1, 2, 3), "vcmpneqpd ymm1, ymm2, ymm3", "c5edc2cb04"},
		{zmm, op(ir.Below, 1, 2, 3), "vcmplt_oqpd k1, zmm2, zmm3; vpmovm2q zmm1, k1", "62f1ed48c2cb11 62f2fe4838c9"},
		{ymm, op(ir.Blend, 0, 1, 2, 3), "vblendvpd ymm0, ymm3, ymm2, ymm1", "c4e3654bc210"},
		{zmm, op(ir.Blend, 1, 1, 2, 3), "vpternlogq zmm1, zmm2, zmm3, 0xca", "62f3ed4825cbca"},
		{ymm, op(ir.ShiftLeft, 1, 2).By(52), "vpsllq ymm1, ymm2, 52", "c5f573f234"},
		{zmm, op(ir.ShiftRight, 18, 2).By(3), "vpsrlq zmm18, zmm2, 3", "62f1ed4073d203"},
		{scalar, op(ir.Shuffle, 1, 2, 3).By(2).Paired(), "vshufpd xmm1, xmm2, xmm3, 2", "c5e9c6cb02"},
		{scalar, op(ir.Reduce, 3, 1, 2, 3),
			"vmovq rax, xmm1; test rax, rax; jz +5; vfmadd231sd xmm3, xmm2, xmm1", "c4e1f97ec8 4885c0 7405 c4e2e9b9d9"},
		{scalar, op(machine.Load, 1, memory).At(machine.ScratchArray, 130, false), "vmovsd xmm1, qword ptr [rsi+16]", "c5fb104e10"},
		{scalar, op(machine.Load, 1, memory).At(2, 1, false).Paired(), "vmovddup xmm1, qword ptr [r10+8]", "c4c17b124a08"},
		{ymm, op(machine.Load, 1, memory).At(3, 1, false), "vbroadcastsd ymm1, qword ptr [r11+8]", "c4c27d194b08"},
		{zmm, op(machine.Load, 1, memory).At(5, 9, true), "vmovupd zmm1, zmmword ptr [r13+72]", "62d1fd48108d48000000"},
		{ymm, op(machine.Store, 0, 9).At(6, 4, true), "vmovupd ymmword ptr [r15+32], ymm9", "c4417d114f20"},
		{scalar, op(ir.Gather, 1, 2).At(machine.ScratchArray, 129, false),
			"vmovsd qword ptr [rsi+8], xmm2; mov rax, [rsi+8]; mov rax, [rax]; mov [rsi+8], rax; vmovsd xmm1, qword ptr [rsi+8]", "c5fb115608 488b4608 488b00 48894608 c5fb104e08"},
	} {
		c.instruction(machine.Instruction(c.in))
		if got := fmt.Sprintf("%x", c.code); got != strings.ReplaceAll(c.want, " ", "") {
			t.Errorf("%s: got %s, want %s", c.text, got, c.want)
		}
	}
}
