package problem

import (
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/plant"
	"github.com/proxmpc/proxmpc/internal/compile/syntax"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
)

const maxCount = math.MaxInt32

var (
	plainNumber = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)
	commaNumber = regexp.MustCompile(`^[-+]?\d[\d.]*,\d+([eE][-+]?\d+)?$`)
	withUnit    = regexp.MustCompile(`^[-+]?[\d.]+([eE][-+]?\d+)?( +[\pL\d°%]|[°%]|\pL+$)`)
	infinity    = regexp.MustCompile(`(?i)^[-+]?(\.?inf|infinity|∞)$`)
	noValue     = regexp.MustCompile(`(?i)^(null|none|~)$`)
	notANumber  = regexp.MustCompile(`(?i)^[-+]?\.?nan$`)
	word        = regexp.MustCompile(`[\pL_][\pL\pM\pN_]*`)
	pastedMinus = strings.NewReplacer("−", "-", "–", "-", "‐", "-", "‑", "-", "－", "-")
)

// subject names the key that n stands under, for a message.
func subject(n *node) string {
	if n.Under == "" {
		return "the value"
	}
	return quote(n.Under)
}

// extended reads a number, an infinity or an expression of constants.
func (r *reader) extended(n *node) (float64, bool) {
	if !r.is(n, yamltree.Scalar, "a number") {
		return 0, false
	}
	text := pastedMinus.Replace(strings.TrimSpace(n.Text))
	_, isConstant := r.constants[strings.TrimLeft(text, "+-")]
	switch {
	case plainNumber.MatchString(text):
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			r.errorf(n, "%s is too large a number", quote(n.Text))
		}
		return value, err == nil
	case infinity.MatchString(text) && !isConstant:
		if text[0] == '-' {
			return math.Inf(-1), true
		}
		return math.Inf(1), true
	case commaNumber.MatchString(text):
		r.errorf(n, "%s has a decimal comma in %s; write numbers with a point, and no thousands separator", subject(n), quote(n.Text))
		return 0, false
	case withUnit.MatchString(text):
		r.errorf(n, "%s needs a number, but has %s; write it with no unit or spaces, and a product with `*`", subject(n), quote(n.Text))
		return 0, false
	case noValue.MatchString(text) && !isConstant:
		r.errorf(n, "%s needs a number, but has %s; the open side of a limit is .inf or -.inf", subject(n), quote(n.Text))
		return 0, false
	case notANumber.MatchString(text) && !isConstant:
		r.errorf(n, "%s needs a number, but has %s", subject(n), quote(n.Text))
		return 0, false
	}
	f := r.formula(n)
	if f == nil {
		return 0, false
	}
	return f.at(), true
}

// bounded reads a finite number that passes a test.
func (r *reader) bounded(n *node, fallback float64, wanted string, test func(float64) bool) float64 {
	value, ok := r.extended(n)
	switch {
	case !ok:
	case math.IsInf(value, 0):
		r.errorf(n, "%s must be finite, but is %s", subject(n), quote(n.Text))
	case !test(value):
		r.errorf(n, "%s must be %s, but is %s", subject(n), wanted, quote(n.Text))
	default:
		return value
	}
	return fallback
}

func (r *reader) number(n *node, fallback float64) float64 {
	return r.bounded(n, fallback, "", func(float64) bool { return true })
}

func (r *reader) positive(n *node, fallback float64) float64 {
	return r.bounded(n, fallback, "above 0", func(v float64) bool { return v > 0 })
}

func (r *reader) nonnegative(n *node, fallback float64) float64 {
	return r.bounded(n, fallback, "0 or more", func(v float64) bool { return v >= 0 })
}

// count reads a whole number from least to most.
func (r *reader) count(n *node, fallback, least, most int) int {
	wanted := "a whole number from " + strconv.Itoa(least) + " to " + strconv.Itoa(most)
	return int(r.bounded(n, float64(fallback), wanted, func(v float64) bool {
		return v == math.Trunc(v) && float64(least) <= v && v <= float64(most)
	}))
}

// numbers reads a list, each item by read.
func (r *reader) numbers(n *node, read func(*node, float64) float64) []float64 {
	var values []float64
	for _, item := range r.list(n) {
		values = append(values, read(item, 0))
	}
	return values
}

// interval reads [min, max]. After an error both sides are open.
func (r *reader) interval(n *node) (low, high float64) {
	const wanted = "two limits, `[min, max]`, with .inf or -.inf for an open side"
	switch {
	case !r.is(n, yamltree.List, wanted):
	case len(n.Items) > 2:
		r.errorf(n, "%s needs two limits, `[min, max]`, but has %d; is there a decimal comma? Write decimals with a point", subject(n), len(n.Items))
	case len(n.Items) < 2:
		r.errorf(n, "%s needs %s", subject(n), wanted)
	default:
		return r.sides(n, n.Items[0], n.Items[1])
	}
	return math.Inf(-1), math.Inf(1)
}

// sides reads the two ends of the interval at n. One that is absent is open.
func (r *reader) sides(n, lower, upper *node) (low, high float64) {
	low, high = math.Inf(-1), math.Inf(1)
	if value, ok := r.extended(lower); ok {
		low = value
	}
	if value, ok := r.extended(upper); ok {
		high = value
	}
	if low > high || math.IsInf(low, 1) || math.IsInf(high, -1) {
		r.errorf(n, "the limits of %s, from %g to %g, hold no number; the lower one comes first", subject(n), low, high)
		return math.Inf(-1), math.Inf(1)
	}
	return low, high
}

// maxVariables is the most that a formula may have.
const maxVariables = 16

// formula is an expression in a setting, with the values of the parameters written in.
type formula struct{ code syntax.Formula }

// at evaluates the formula. It does not allocate, and is safe for concurrent use.
func (f *formula) at(variables ...float64) float64 {
	var values [maxVariables]float64
	copy(values[:], variables)
	return f.code.Eval(values[:])
}

// scope returns that of an expression in a setting. All share one limit on their length.
func (r *reader) scope(n *node, variables []string) *syntax.Scope {
	if r.settings == nil {
		r.settings = syntax.NewScope()
	}
	s := r.settings
	s.Declare(variables)
	s.Parameters = r.constants
	if r.Model != nil {
		s.Tables = plant.Of(r.Model).Spec().Tables
	} else if tables := r.root.Get("tables"); tables != nil && len(s.Tables) == 0 {
		for _, p := range tables.Pairs {
			s.Tables[p.Key.Text] = nil
		}
	}
	s.Refuse = r.refusal(n, variables)
	return s
}

// refusal returns what says why a name of the file cannot stand in the setting n, which may use the variables.
func (r *reader) refusal(n *node, variables []string) func(name string) string {
	return func(name string) string {
		vector, _ := syntax.Split(name)
		switch _, declared := r.variables[name]; {
		case r.variables == nil && r.root.Get("parameters", vector) != nil:
			return "a parameter cannot use another, such as " + quote(name) + "; move " + subject(n) + " under `signals`"
		case declared || name == "t":
			return "it cannot use " + quote(name) + ": " + r.allowedIn(variables)
		}
		return ""
	}
}

// formula reads an expression of the variables, the constants and the tables. It returns nil after an error.
func (r *reader) formula(n *node, variables ...string) *formula {
	if !r.is(n, yamltree.Scalar, "a number or an expression") || r.full() {
		return nil
	}
	scope := r.scope(n, variables)
	if scope.Exhausted() {
		return nil
	}
	code, faults := scope.Parse(n.Text)
	for _, fault := range faults {
		r.errorWithin(n, fault.Offset, "in "+subject(n)+": "+fault.Message)
	}
	if faults != nil {
		return nil
	}
	f := &formula{syntax.NewFormula(code)}
	if !f.code.Known() {
		if r.errs == nil { // or else the model has errors, and its tables are not there to call
			r.errorf(n, "%s cannot call a table: only equations and settings can", subject(n))
		}
		return nil
	}
	if first := f.at(); math.IsNaN(first) || math.IsInf(first, 0) {
		when := ""
		if len(variables) > 0 {
			when = " at the start, where t = 0"
		}
		r.errorf(n, "%s is %v%s; it must be finite", subject(n), first, when)
		return nil
	}
	return f
}

func (r *reader) allowedIn(variables []string) string {
	allowed := append([]string{"numbers"}, variables...)
	if r.constants != nil {
		allowed = append(allowed, "parameters that are neither learned nor outside")
	}
	return "only " + series(allowed, "and") + " may stand here"
}

// path reads a number, or a function of time.
func (r *reader) path(n *node) (value float64, path func(t float64) float64) {
	if n == nil || !slices.Contains(word.FindAllString(n.Text, -1), "t") {
		return r.number(n, 0), nil
	}
	f := r.formula(n, "t")
	if f == nil {
		return 0, nil
	}
	return f.at(0), func(t float64) float64 { return f.at(t) }
}

// errorWithin records an error at a byte offset into the scalar n.
func (r *reader) errorWithin(n *node, offset int, message string) {
	e := r.at(n, "%s", message)
	e.Line, e.Column = n.Within(r.source, offset)
	r.errs = append(r.errs, e)
}

// expressionErrors records the errors of package model, each at the name or in the expression that find gives.
func (r *reader) expressionErrors(err error, find func(*model.Error) (name, expression *node)) {
	list, ok := errors.AsType[model.Errors](err)
	if !ok {
		r.errorf(nil, "%v", err)
	}
	for _, e := range list {
		name, expression := find(e)
		switch {
		case e.Offset < 0 || expression == nil:
			r.errorf(name, "%s", e.Message)
		case expression.Kind == yamltree.Scalar:
			r.errorWithin(expression, e.Offset, "in "+subject(expression)+": "+e.Message)
		}
	}
}
