package model

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
)

const (
	maxExpression = 64 << 10
	maxDepth      = 200
)

var functions = map[string]expr.Op{
	"sin": expr.Sin, "cos": expr.Cos, "tan": expr.Tan,
	"asin": expr.Asin, "acos": expr.Acos, "atan": expr.Atan, "atan2": expr.Atan2,
	"sinh": expr.Sinh, "cosh": expr.Cosh, "tanh": expr.Tanh,
	"exp": expr.Exp, "log": expr.Log, "sqrt": expr.Sqrt,
	"abs": expr.Abs, "min": expr.Min, "max": expr.Max,
}

// foreign holds advice on the functions that other languages have.
var foreign = map[string]string{
	"ln": "the natural logarithm is `log`", "log10": "write log(x)/log(10)", "log2": "write log(x)/log(2)",
	"pow": "write x^y", "power": "write x^y", "sign": "a smooth one is tanh(x/width)",
	"arcsin": "write `asin`", "arccos": "write `acos`", "arctan": "write `atan`", "arctan2": "write `atan2`",
}

// instruction is one step of an expression in postfix order.
type instruction struct {
	op    expr.Op
	name  int     // of a Var: its place in the scope
	value float64 // of a Const
}

// scope is the names that an expression may use. Those from visible on are
// the signals that come too late for it.
type scope struct {
	names   []string
	places  map[string]int
	visible int
}

func newScope(names []string) *scope {
	s := &scope{names: names, places: make(map[string]int, len(names)), visible: len(names)}
	for i, name := range slices.Backward(names) {
		s.places[name] = i
	}
	return s
}

// parser reads one expression. It goes on past a wrong name, but stops at the
// first fault of syntax, after which it could only guess.
type parser struct {
	text        string
	scope       *scope
	at          Error
	errors      *Errors
	token, last token
	depth       int
	stopped     bool
	code        []instruction
}

// parseExpression returns code that is valid only if it added nothing to errs.
func parseExpression(text string, s *scope, at Error, errs *Errors) []instruction {
	p := parser{text: text, scope: s, at: at, errors: errs}
	if len(text) > maxExpression {
		p.stop(0, "the expression has %d bytes, and the limit is %d; split it into signals", len(text), maxExpression)
		return nil
	}
	if p.next(); p.token.kind == endToken {
		p.stop(0, "the expression is empty")
	}
	if p.sum(); p.token.kind != endToken {
		p.unexpected()
	}
	return p.code
}

func (p *parser) next() {
	if !p.stopped {
		p.last, p.token = p.token, scan(p.text, p.token.offset+len(p.token.text))
	}
}

func (p *parser) report(offset int, format string, args ...any) {
	if !p.stopped {
		p.at.Offset = offset
		p.errors.add(p.at, format, args...)
	}
	if p.errors.full() {
		p.stopped, p.token = true, token{kind: endToken}
	}
}

func (p *parser) stop(offset int, format string, args ...any) {
	p.report(offset, format, args...)
	p.stopped, p.token = true, token{kind: endToken}
}

// unexpected explains a token that stands where an operator should.
func (p *parser) unexpected() {
	switch t := p.token; {
	case p.atDecimalComma():
		p.decimalComma(p.last, t.offset)
	case t.kind == ',':
		p.stop(t.offset, "a comma belongs only between the arguments of a function")
	case t.kind == ')':
		p.stop(t.offset, "this `)` closes nothing")
	case strings.Contains("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", t.text):
		p.stop(t.offset, "unexpected %s; write a power with `^`", quote(t.text))
	case strings.Contains("<>=≤≥?", t.text):
		p.stop(t.offset, "unexpected %s; there are no comparisons: use min, max, or a smooth step such as (1 + tanh(x/width))/2", quote(t.text))
	case t.kind == strangeToken:
		p.stop(t.offset, "unexpected character %s", quote(t.text))
	default:
		p.stop(t.offset, "an operator is missing between %s and %s; write a product with `*`", quote(p.last.text), quote(t.text))
	}
}

func (p *parser) atDecimalComma() bool {
	comma := p.token.offset
	return p.token.kind == ',' && p.last.kind == numberToken && p.last.offset+len(p.last.text) == comma &&
		span(p.last.text, 0, isDigit) == len(p.last.text) && span(p.text, comma+1, isDigit) > comma+1
}

func (p *parser) decimalComma(whole token, comma int) {
	fraction := scan(p.text, comma+1).text
	p.stop(comma, "%s has a decimal comma; write %s", quote(whole.text+","+fraction), quote(whole.text+"."+fraction))
}

func (p *parser) sum() {
	p.product()
	for t := p.token; t.kind == '+' || t.kind == '-'; t = p.token {
		p.next()
		if p.product(); t.kind == '+' {
			p.emit(expr.Add, t)
		} else {
			p.emit(expr.Sub, t)
		}
	}
}

func (p *parser) product() {
	p.signed()
	for t := p.token; t.kind == '*' || t.kind == '/'; t = p.token {
		p.next()
		if p.signed(); t.kind == '*' {
			p.emit(expr.Mul, t)
		} else {
			p.emit(expr.Div, t)
		}
	}
}

// signed is on every cycle of the grammar, so it keeps the depth.
func (p *parser) signed() {
	if p.depth == maxDepth {
		p.stop(p.token.offset, "the expression nests more than %d deep; split it into signals", maxDepth)
		return
	}
	p.depth++
	if t := p.token; t.kind == '+' || t.kind == '-' {
		p.next()
		if p.signed(); t.kind == '-' {
			p.emit(expr.Neg, t)
		}
	} else if p.atom(); p.token.kind == '^' {
		t = p.token
		p.next()
		p.signed()
		p.emit(expr.Pow, t)
	}
	p.depth--
}

func (p *parser) atom() {
	switch t := p.token; t.kind {
	case numberToken:
		value, err := strconv.ParseFloat(strings.Map(plain, t.text), 64)
		if err != nil {
			p.report(t.offset, "the number %s is too large", quote(t.text))
			p.placeholder(0)
		} else {
			p.code = append(p.code, instruction{op: expr.Const, value: value})
		}
		p.next()
	case nameToken:
		if p.next(); p.token.kind == '(' {
			p.call(t)
		} else {
			p.variable(t)
		}
	case '(':
		p.next()
		p.sum()
		p.close(t)
	case endToken:
		p.stop(p.last.offset, "the expression ends after %s, where a number or a name should follow", quote(p.last.text))
	case strangeToken:
		p.unexpected()
	default:
		p.stop(t.offset, "expected a number, a name or `(`, but found %s", quote(t.text))
	}
}

func (p *parser) close(open token) {
	switch p.token.kind {
	case ')':
		p.next()
	case endToken:
		p.stop(open.offset, "this `(` is never closed")
	default:
		p.unexpected()
	}
}

func (p *parser) variable(t token) {
	place, known := p.scope.places[t.text]
	_, function := functions[t.text]
	switch {
	case known && place < p.scope.visible:
		p.code = append(p.code, instruction{op: expr.Var, name: place})
		return
	case !known && (t.text == "pi" || t.text == "π"):
		p.code = append(p.code, instruction{op: expr.Const, value: math.Pi})
		return
	case known && place == p.scope.visible:
		p.report(t.offset, "signal %s uses itself", quote(t.text))
	case known:
		p.report(t.offset, "signal %s is defined further down; a signal may use only those above it", quote(t.text))
	case function:
		p.report(t.offset, "%s is a function; write %s(...)", quote(t.text), t.text)
	default:
		hint := suggest.Hint(t.text, p.scope.names)
		if hint == "" && strings.EqualFold(t.text, "pi") {
			hint = "; did you mean `pi`?"
		}
		if t.text == "e" && scan(p.text, t.offset+1).kind == '^' {
			hint = "; write exp(x) for e^x"
		}
		p.report(t.offset, "unknown name %s%s", quote(t.text), hint)
	}
	p.placeholder(0)
}

func (p *parser) call(name token) {
	start, open := len(p.code), p.token
	op, known := functions[name.text]
	if !known {
		p.unknownFunction(name)
	}
	variadic := op == expr.Min || op == expr.Max
	count, whole, comma := 0, token{}, 0
	for more := true; more; more = p.token.kind == ',' {
		if comma == 0 && p.atDecimalComma() {
			whole, comma = p.last, p.token.offset
		}
		p.next()
		p.sum()
		if count++; variadic && count > 1 {
			p.emit(op, name)
		}
	}
	p.close(open)
	switch {
	case !known:
	case variadic && count > 1:
		return
	case count == op.Arity():
		p.emit(op, name)
		return
	case comma > 0:
		p.decimalComma(whole, comma)
	case variadic:
		p.report(name.offset, "%s takes two or more arguments", quote(name.text))
	default:
		p.report(name.offset, "%s takes %s, not %d", quote(name.text), [...]string{1: "one argument", 2: "two arguments"}[op.Arity()], count)
	}
	p.placeholder(len(p.code) - start)
}

func (p *parser) unknownFunction(name token) {
	if _, ok := p.scope.places[name.text]; ok || name.text == "pi" {
		p.report(name.offset, "%s is not a function; write a product with `*`", quote(name.text))
	} else if advice, ok := foreign[name.text]; ok {
		p.report(name.offset, "unknown function %s; %s", quote(name.text), advice)
	} else {
		p.report(name.offset, "unknown function %s%s", quote(name.text), suggest.Hint(name.text, slices.Sorted(maps.Keys(functions))))
	}
}

// placeholder replaces the last n instructions with a value that nothing is
// known about, so that one fault does not cause another.
func (p *parser) placeholder(n int) {
	p.code = append(p.code[:len(p.code)-n], instruction{op: expr.Var})
}

// emit appends an operation, or carries it out if its operands are numbers.
func (p *parser) emit(op expr.Op, at token) {
	if p.stopped {
		return
	}
	first := len(p.code) - op.Arity()
	a, b := p.code[first], p.code[len(p.code)-1]
	value := op.Eval(a.value, b.value, 0)
	switch {
	case op == expr.Div && b.op == expr.Const && b.value == 0:
		p.report(at.offset, "division by zero")
	case a.op != expr.Const || b.op != expr.Const:
	case math.IsNaN(value) || math.IsInf(value, 0):
		p.report(at.offset, "this %s gives %v", quote(at.text), value)
	default:
		p.code = append(p.code[:first], instruction{op: expr.Const, value: value})
		return
	}
	p.code = append(p.code, instruction{op: op})
}
