package syntax

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/expr"
	"github.com/proxmpc/proxmpc/internal/files/suggest"
)

// parser reads one text. It goes on past a wrong name, but stops at the
// first fault of syntax, after which it could only guess.
type parser struct {
	text        string
	scope       *Scope
	faults      []Fault
	token, last token
	depth       int
	stopped     bool
	code        Code
	indices     []Index
	indexing    bool // it is within an index
	untaken     bool // it is in a part that the indices rule out, where elements need not exist
}

// Parse reads an expression, with values for its index names. The code is valid only if there are no faults.
func (s *Scope) Parse(text string, indices ...Index) (Code, []Fault) {
	p := s.start(text, indices)
	p.comparison()
	return p.finish()
}

// ParseEquation is Parse for `left = right`. The code computes left - right.
func (s *Scope) ParseEquation(text string, indices ...Index) (Code, []Fault) {
	p := s.start(text, indices)
	if p.comparison(); p.token.kind == endToken {
		p.stop(0, "an equation needs two sides, as in `left = right`; a name that has a formula belongs under `signals`")
	}
	if equals := p.token; equals.kind == '=' {
		p.next()
		p.comparison()
		p.emit(expr.Sub, equals)
	}
	return p.finish()
}

func (s *Scope) start(text string, indices []Index) *parser {
	p := &parser{text: text, scope: s, indices: slices.Clip(indices)}
	if len(text) > MaxExpression {
		p.stop(0, "the expression has %d bytes, and the limit is %d; split it into signals", len(text), MaxExpression)
	}
	if p.next(); p.token.kind == endToken {
		p.stop(0, "the expression is empty")
	}
	return p
}

func (p *parser) finish() (Code, []Fault) {
	if p.token.kind != endToken {
		p.unexpected()
	}
	return p.code, p.faults
}

func (p *parser) next() {
	if p.stopped {
		return
	}
	from := p.token.offset + len(p.token.text)
	p.last, p.token = p.token, scan(p.text, from)
	p.spend(p.token.offset + len(p.token.text) - from)
}

// spend counts bytes against the limit of the scope.
func (p *parser) spend(bytes int) {
	if p.scope.read += bytes; p.scope.Exhausted() {
		p.stop(0, "with ranges and sums written out, the expressions pass the limit of %d MiB", MaxExpanded>>20)
	}
}

func (p *parser) report(offset int, format string, args ...any) {
	if !p.stopped {
		p.faults = append(p.faults, Fault{offset, fmt.Sprintf(format, args...)})
	}
	if len(p.faults) == MaxFaults {
		p.stopped, p.token = true, token{kind: endToken}
	}
}

func (p *parser) stop(offset int, format string, args ...any) {
	p.report(offset, format, args...)
	p.stopped, p.token = true, token{kind: endToken}
}

func quote(text string) string { return suggest.Quote(text) }

// unexpected explains a token that stands where an operator should.
func (p *parser) unexpected() {
	switch t := p.token; {
	case p.atDecimalComma():
		p.decimalComma(p.last, t.offset)
	case t.kind == ',':
		p.stop(t.offset, "a comma belongs only between the arguments of a function")
	case t.kind == ')', t.kind == ']':
		p.stop(t.offset, "this %s closes nothing", quote(t.text))
	case t.kind == '[':
		p.stop(t.offset, "`[` follows only the name of a vector, as in x[1] and A[1, 2]; group with `(`")
	case t.kind == rangeToken:
		p.stop(t.offset, "a range belongs in a key or a sum, as in sum(i=1..n, x[i])")
	case strings.Contains("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", t.text):
		p.stop(t.offset, "unexpected %s; write a power with `^`", quote(t.text))
	case t.kind == '=', t.text == "==", t.text == "!=":
		p.stop(t.offset, "unexpected %s; the comparisons are <, <=, > and >=, and an equation has one `=` and goes under `algebraic`", quote(t.text))
	case t.text == "?":
		p.stop(t.offset, "unexpected `?`; write if(test, a, b)")
	case t.text == "&", t.text == "|":
		p.stop(t.offset, "unexpected %s; a test is 1 or 0, so both of two hold with min(a, b), and either with max(a, b)", quote(t.text))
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

func compares(t token) bool {
	return t.kind == '<' || t.kind == '>' || t.kind == atMostToken || t.kind == atLeastToken
}

func (p *parser) comparison() {
	p.sum()
	t := p.token
	if !compares(t) {
		return
	}
	p.next()
	p.sum()
	p.apply(comparisons[t.kind], t)
	if compares(p.token) {
		p.stop(p.token.offset, "comparisons do not chain; write a < x < b as (a < x)*(x < b)")
	}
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
	if p.depth == MaxDepth {
		p.stop(p.token.offset, "the expression nests more than %d deep; split it into signals", MaxDepth)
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
			p.constant(value)
		}
		p.next()
	case nameToken:
		switch p.next(); p.token.kind {
		case '(':
			p.call(t)
		case '[':
			p.element(t)
		default:
			p.variable(t.text, t.offset)
		}
	case '(':
		p.next()
		p.comparison()
		p.close(t)
	case endToken:
		p.stop(p.last.offset, "the expression ends after %s, where a number or a name should follow", quote(p.last.text))
	case strangeToken, '[':
		p.unexpected()
	default:
		p.stop(t.offset, "expected a number, a name or `(`, but found %s", quote(t.text))
	}
}

func (p *parser) close(open token) {
	switch kind := p.token.kind; {
	case open.kind == '(' && kind == ')', open.kind == '[' && kind == ']':
		p.next()
	case kind == endToken, kind == ')', kind == ']':
		p.stop(open.offset, "this %s is never closed", quote(open.text))
	default:
		p.unexpected()
	}
}

// variable emits what a name stands for.
func (p *parser) variable(name string, offset int) {
	for _, index := range slices.Backward(p.indices) {
		if index.Name == name {
			p.constant(float64(index.Value))
			return
		}
	}
	s := p.scope
	place, known := s.places[name]
	value, parameter := s.Parameters[name]
	switch {
	case parameter && p.indexing:
		s.Structural[name] = true
		p.constant(value)
		return
	case known && p.indexing:
		p.report(offset, "an index cannot use %s: only whole numbers, parameters and index names; to look a value up, use a table", quote(name))
	case known && place < s.Visible:
		p.code = append(p.code, instruction{op: expr.Var, name: int32(place)})
		return
	case parameter && !known:
		p.constant(value)
		return
	case !known && (name == "pi" || name == "π"):
		p.constant(math.Pi)
		return
	case p.untaken && strings.HasSuffix(name, "]"):
		p.constant(math.NaN())
		return
	case known && place == s.Visible:
		p.report(offset, "signal %s uses itself; an equation that must be solved for it goes under `algebraic`", quote(name))
	case known:
		p.report(offset, "signal %s is defined further down; a signal may use only those above it", quote(name))
	default:
		p.report(offset, "%s", p.unknown(name, offset))
	}
	p.placeholder(0)
}

// unknown explains a name that the scope lacks.
func (p *parser) unknown(name string, offset int) string {
	s := p.scope
	if s.Refuse != nil {
		if reason := s.Refuse(name); reason != "" {
			return reason
		}
	}
	known := slices.Concat(s.names, slices.Sorted(maps.Keys(s.Parameters)))
	if reason := Misindexed(name, known); reason != "" {
		return reason + where(p.indices)
	}
	if _, isTable := s.Tables[name]; isTable || functions[name] != nil {
		return fmt.Sprintf("%s is a function; write %s(...)", quote(name), name)
	}
	name, _, _ = strings.Cut(name, "[")
	hint := suggest.Hint(name, slices.Concat(known, slices.Sorted(maps.Keys(Vectors(known)))))
	switch {
	case hint == "" && strings.EqualFold(name, "pi"):
		hint = "; did you mean `pi`?"
	case name == "e" && scan(p.text, offset+1).kind == '^':
		hint = "; write exp(x) for e^x"
	case p.indexing && len(name) == 1:
		hint = fmt.Sprintf("; an index name comes from the key or a sum, as in x[%s=1..3]", name)
	}
	return "unknown name " + quote(name) + hint
}

func (p *parser) constant(value float64) {
	p.code = append(p.code, instruction{op: expr.Const, value: value})
}

// placeholder replaces the last n instructions with a value that nothing is
// known about, so that one fault does not cause another.
func (p *parser) placeholder(n int) {
	p.code = append(p.code[:len(p.code)-n], instruction{op: expr.Var, name: -1})
}

func (p *parser) emit(op expr.Op, at token) { p.push(instruction{op: op}, at) }

func (p *parser) apply(f *function, at token) { p.push(instruction{op: f.op, function: f}, at) }

// push appends an operation, or carries it out if its operands are numbers.
func (p *parser) push(in instruction, at token) {
	if p.stopped {
		return
	}
	first := len(p.code) - in.arity()
	var operands [3]float64
	constant := true
	for i, operand := range p.code[first:] {
		operands[i], constant = operand.value, constant && operand.op == expr.Const
	}
	value := in.eval(operands[0], operands[1], operands[2])
	switch last := p.code[len(p.code)-1]; {
	case (in.op == expr.Div || in.op == expr.Mod) && last.op == expr.Const && last.value == 0 && !p.untaken:
		p.report(at.offset, "division by zero%s", where(p.indices))
	case !constant:
	case (math.IsNaN(value) || math.IsInf(value, 0)) && !p.untaken:
		p.report(at.offset, "this %s gives %v%s", quote(at.text), value, where(p.indices))
	default:
		p.code = p.code[:first]
		p.constant(value)
		return
	}
	p.code = append(p.code, in)
}
