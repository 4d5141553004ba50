package gosource

import (
	"fmt"
	"math"
	"strconv"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
)

// A value that is used once is written where it is used, up to this length.
const longestInline = 60

// How tightly a piece of Go binds.
const (
	sumLevel = iota
	productLevel
	signLevel
	atomLevel
)

var (
	operators = map[expr.Op]struct {
		sign  string
		level int
	}{
		expr.Add: {"+", sumLevel}, expr.Sub: {"-", sumLevel},
		expr.Mul: {"*", productLevel}, expr.Div: {"/", productLevel},
	}
	calls = map[expr.Op]string{
		expr.Abs: "math.Abs", expr.Sqrt: "math.Sqrt", expr.Exp: "math.Exp", expr.Log: "math.Log", expr.Pow: "math.Pow",
		expr.Sin: "math.Sin", expr.Cos: "math.Cos", expr.Tan: "math.Tan",
		expr.Asin: "math.Asin", expr.Acos: "math.Acos", expr.Atan: "math.Atan", expr.Atan2: "atan2",
		expr.Sinh: "math.Sinh", expr.Cosh: "math.Cosh", expr.Tanh: "math.Tanh",
		expr.Min: "min", expr.Max: "max", expr.Less: "less", expr.Select: "choose",
		expr.Quotient: "quotient", expr.Mod: "mod", expr.Wrap: "wrap",
	}
)

// store is an assignment to a cell of a result.
type store struct {
	to    string
	value expr.Node
	last  bool // the cell may be an argument's too, so it waits until all are read
}

type piece struct {
	text  string
	level int
}

func (p piece) at(level int) string {
	if p.level < level {
		return "(" + p.text + ")"
	}
	return p.text
}

// body writes straight-line code for a set of stores.
type body struct {
	*writer
	uses   []int
	pieces []piece
	locals int
}

// assign writes the stores.
func (w *writer) assign(stores []store) {
	b := body{writer: w, uses: make([]int, w.g.Len()), pieces: make([]piece, w.g.Len())}
	early := map[expr.Node][]store{}
	for _, s := range stores {
		if b.uses[s.value]++; s.last {
			b.uses[s.value]++ // to be in a variable before the first of these stores
		} else {
			early[s.value] = append(early[s.value], s)
		}
	}
	waves := map[expr.Def]expr.Node{}
	for n := expr.Node(len(b.uses) - 1); n > expr.One; n-- {
		if d := w.g.Def(n); b.uses[n] > 0 {
			b.uses[d.A]++
			b.uses[d.B]++
			b.uses[d.C]++
			if d.Op == expr.Sin || d.Op == expr.Cos {
				waves[d] = n
			}
		}
	}
	for i, uses := range b.uses {
		n := expr.Node(i)
		if uses == 0 {
			continue
		}
		b.compute(n, waves)
		for _, s := range early[n] {
			w.line("%s = %s", s.to, b.read(n).text)
		}
	}
	var last []string
	for _, s := range stores {
		if s.last {
			last = append(last, s.to+" = "+b.read(s.value).text)
		}
	}
	for _, text := range last {
		w.line("%s", text)
	}
}

// read returns the Go for n. A variable is loaded when it is first needed.
func (b *body) read(n expr.Node) piece {
	if b.pieces[n].text == "" {
		name, cell := b.variable(b.g.Def(n))
		if name != cell {
			b.line("%s := %s", name, cell)
		}
		b.pieces[n] = piece{name, atomLevel}
	}
	return b.pieces[n]
}

func (b *body) compute(n expr.Node, waves map[expr.Def]expr.Node) {
	d := b.g.Def(n)
	sin, hasSin := waves[expr.Def{Op: expr.Sin, A: d.A}]
	cos, hasCos := waves[expr.Def{Op: expr.Cos, A: d.A}]
	switch {
	case b.pieces[n].text != "":
	case d.Op == expr.Const:
		b.pieces[n] = b.number(d.Value)
	case d.Op == expr.Var:
	case hasSin && hasCos && (n == sin || n == cos):
		angle := b.read(d.A).text
		b.pieces[sin], b.pieces[cos] = b.local(sin), b.local(cos)
		b.line("%s, %s := %s(%s)", b.pieces[sin].text, b.pieces[cos].text, b.need("math.Sincos"), angle)
	default:
		p := b.operation(n)
		if b.pieces[n] = p; b.uses[n] > 1 || len(p.text) > longestInline || b.labels[n] != "" {
			b.pieces[n] = b.local(n)
			b.line("%s := %s", b.pieces[n].text, p.text)
		}
	}
}

func (b *body) local(n expr.Node) piece {
	if label := b.labels[n]; label != "" {
		return piece{label, atomLevel}
	}
	b.locals++
	return piece{fmt.Sprint("v", b.locals), atomLevel}
}

// operation keeps the graph's order of operations, since it affects rounding.
func (b *body) operation(n expr.Node) piece {
	d := b.g.Def(n)
	if d.Op == expr.Fetch {
		return piece{fmt.Sprintf("%s(%s[:], %s)", b.need("fetch"), b.column(b.g.Column(n)), b.read(d.A).text), atomLevel}
	}
	if o, ok := operators[d.Op]; ok {
		return piece{b.read(d.A).at(o.level) + " " + o.sign + " " + b.read(d.B).at(o.level+1), o.level}
	}
	if d.Op == expr.Neg {
		return piece{"-" + b.read(d.A).at(atomLevel), signLevel}
	}
	text := b.need(calls[d.Op]) + "(" + b.read(d.A).text
	for _, operand := range []expr.Node{d.B, d.C}[:d.Op.Arity()-1] {
		text += ", " + b.read(operand).text
	}
	return piece{text + ")", atomLevel}
}

func (w *writer) number(v float64) piece {
	switch {
	case math.IsNaN(v):
		return piece{w.need("math.NaN") + "()", atomLevel}
	case math.IsInf(v, 0):
		return piece{fmt.Sprintf("%s(%v)", w.need("math.Inf"), math.Copysign(1, v)), atomLevel}
	}
	return piece{strconv.FormatFloat(v, 'g', -1, 64), signLevel}
}
