package syntax

import (
	"maps"
	"math"
	"slices"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/compile/table"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
)

// function is an operation of a graph, or, if it has eval and build, is made of several.
type function struct {
	op    expr.Op
	arity int
	eval  func(a, b, c float64) float64
	build func(g *expr.Graph, a, b, c expr.Node) expr.Node
}

// composite is the op of a function that is made of several. No text has a Call otherwise.
const composite = expr.Call

func primitive(op expr.Op) *function { return &function{op: op, arity: op.Arity()} }

func less(a, b float64) float64 { return expr.Less.Eval(a, b, 0) }

func not(g *expr.Graph, a expr.Node) expr.Node { return g.Select(a, expr.Zero, expr.One) }

var comparisons = map[rune]*function{
	'<': primitive(expr.Less),
	'>': {composite, 2,
		func(a, b, _ float64) float64 { return less(b, a) },
		func(g *expr.Graph, a, b, _ expr.Node) expr.Node { return g.Binary(expr.Less, b, a) }},
	atMostToken: {composite, 2,
		func(a, b, _ float64) float64 { return 1 - less(b, a) },
		func(g *expr.Graph, a, b, _ expr.Node) expr.Node { return not(g, g.Binary(expr.Less, b, a)) }},
	atLeastToken: {composite, 2,
		func(a, b, _ float64) float64 { return 1 - less(a, b) },
		func(g *expr.Graph, a, b, _ expr.Node) expr.Node { return not(g, g.Binary(expr.Less, a, b)) }},
}

var functions = map[string]*function{
	"sin": primitive(expr.Sin), "cos": primitive(expr.Cos), "tan": primitive(expr.Tan),
	"asin": primitive(expr.Asin), "acos": primitive(expr.Acos), "atan": primitive(expr.Atan), "atan2": primitive(expr.Atan2),
	"sinh": primitive(expr.Sinh), "cosh": primitive(expr.Cosh), "tanh": primitive(expr.Tanh),
	"exp": primitive(expr.Exp), "log": primitive(expr.Log), "sqrt": primitive(expr.Sqrt),
	"abs": primitive(expr.Abs), "min": primitive(expr.Min), "max": primitive(expr.Max),
	"if": primitive(expr.Select), "mod": primitive(expr.Mod), "wrap": primitive(expr.Wrap),
	"sum": {}, // which has a syntax of its own
	"floor": {composite, 1,
		func(a, _, _ float64) float64 { return math.Floor(a) },
		func(g *expr.Graph, a, _, _ expr.Node) expr.Node { return g.Binary(expr.Quotient, a, expr.One) }},
	"log10": {composite, 1,
		func(a, _, _ float64) float64 { return math.Log(a) * (1 / math.Ln10) },
		func(g *expr.Graph, a, _, _ expr.Node) expr.Node {
			return g.Mul(g.Unary(expr.Log, a), g.Const(1/math.Ln10))
		}},
	"sign": {composite, 1,
		func(a, _, _ float64) float64 { return less(0, a) - less(a, 0) },
		func(g *expr.Graph, a, _, _ expr.Node) expr.Node {
			return g.Sub(g.Binary(expr.Less, expr.Zero, a), g.Binary(expr.Less, a, expr.Zero))
		}},
	"clip": {composite, 3,
		func(a, low, high float64) float64 { return min(max(a, low), high) },
		func(g *expr.Graph, a, low, high expr.Node) expr.Node {
			return g.Binary(expr.Min, g.Binary(expr.Max, a, low), high)
		}},
}

// everyday are the functions whose names suit a variable too, which then hides them.
var everyday = []string{"if", "mod", "wrap", "sum", "floor", "log10", "sign", "clip"}

// foreign holds advice on the functions that other languages have.
var foreign = map[string]string{
	"ln": "the natural logarithm is `log`", "log2": "write log(x)/log(2)", "pow": "write x^y", "power": "write x^y",
	"arcsin": "write `asin`", "arccos": "write `acos`", "arctan": "write `atan`", "arctan2": "write `atan2`",
	"ceil": "write -floor(-x)", "round": "write floor(x + 0.5)", "sgn": "write `sign`", "fmod": "write `mod`",
	"clamp": "write `clip`", "sat": "write `clip`", "where": "write `if`", "if_else": "write `if`", "ifelse": "write `if`",
	"interp": "put the points under `tables`, and call the table by its name",
}

func lookup(t *table.Table) *function {
	return &function{composite, t.Arity(),
		func(a, b, _ float64) float64 { return t.Eval(a, b) },
		func(g *expr.Graph, a, b, _ expr.Node) expr.Node { return t.Node(g, a, b) }}
}

// resolve returns the function with a name, or nil after a fault.
func (p *parser) resolve(name token) *function {
	if t, ok := p.scope.Tables[name.text]; ok {
		if t == nil {
			return nil
		}
		return lookup(t)
	}
	f, variable := functions[name.text], p.scope.has(name.text) || name.text == "pi"
	switch advice := foreign[name.text]; {
	case f != nil && variable && slices.Contains(everyday, name.text):
		p.report(name.offset, "the name %s is defined here, which hides the function; rename it, or write a product with `*`", quote(name.text))
	case f != nil:
		return f
	case variable:
		p.report(name.offset, "%s is not a function; write a product with `*`", quote(name.text))
	case p.scope.has(ElementName(name.text, 1)):
		p.report(name.offset, "%s is a vector; an index goes in square brackets, as in %s[1]", quote(name.text), name.text)
	case advice != "":
		p.report(name.offset, "unknown function %s; %s", quote(name.text), advice)
	default:
		known := slices.Concat(slices.Sorted(maps.Keys(p.scope.Tables)), slices.Sorted(maps.Keys(functions)))
		p.report(name.offset, "unknown function %s%s", quote(name.text), suggest.Hint(name.text, known))
	}
	return nil
}

func (p *parser) call(name token) {
	start, open, f := len(p.code), p.token, p.resolve(name)
	if name.text == "sum" && (f == nil || f == functions["sum"]) {
		p.next()
		p.summation()
		p.close(open)
		return
	}
	variadic := f != nil && (f.op == expr.Min || f.op == expr.Max)
	count, whole, comma := 0, token{}, 0
	untaken, skipped := p.untaken, -1
	for more := true; more; more = p.token.kind == ',' {
		if comma == 0 && p.atDecimalComma() {
			whole, comma = p.last, p.token.offset
		}
		p.next()
		p.untaken = untaken || count == skipped
		p.comparison()
		if count++; variadic && count > 1 {
			p.apply(f, name)
		}
		if count == 1 && f != nil && f.op == expr.Select {
			skipped = p.skippedBranch(p.code[start:])
		}
	}
	p.untaken = untaken
	p.close(open)
	switch {
	case f == nil:
	case variadic && count > 1:
		return
	case count == f.arity:
		p.apply(f, name)
		return
	case comma > 0:
		p.decimalComma(whole, comma)
	case variadic:
		p.report(name.offset, "%s takes two or more arguments", quote(name.text))
	default:
		p.report(name.offset, "%s takes %s, not %d", quote(name.text), [...]string{1: "one argument", "two arguments", "three arguments"}[f.arity], count)
	}
	p.placeholder(len(p.code) - start)
}

// skippedBranch returns the argument of `if` that a test of indices and parameters rules out, or -1.
// So if(i < n, x[i+1], 0) needs no element past the last.
func (p *parser) skippedBranch(test Code) int {
	const longest = 64
	if p.stopped || len(test) > longest {
		return -1
	}
	test = slices.Clone(test)
	for i, in := range test {
		if in.op != expr.Var {
			continue
		}
		if in.name < 0 || len(p.indices) == 0 {
			return -1
		}
		value, ok := p.scope.Parameters[p.scope.names[in.name]]
		if !ok {
			return -1
		}
		test[i] = instruction{op: expr.Const, value: value}
	}
	if test.run(make([]float64, len(test)+2), nil) != 0 {
		return 2
	}
	return 1
}
