package syntax

import (
	"slices"
	"strconv"
	"strings"

	"github.com/proxmpc/proxmpc/internal/compile/table"
)

// The limits on what a text may grow to.
const (
	MaxExpression = 64 << 10 // bytes
	MaxDepth      = 200      // of nesting
	MaxExpanded   = 4 << 20  // bytes that one Scope reads, with ranges and sums written out
	MaxIndex      = 10_000
	MaxElements   = 10_000 // that one name stands for
	MaxIndices    = 2      // of one element
	MaxFaults     = 100    // of one text
)

// Fault is a mistake in a text.
type Fault struct {
	Offset  int // in bytes
	Message string
}

// Scope is what expressions may use. It is not safe for concurrent use.
type Scope struct {
	// Parameters may stand in an index. Elsewhere a parameter that is not also a variable stands for its value.
	Parameters map[string]float64
	Tables     map[string]*table.Table // a nil one has faults, and takes any arguments
	// Refuse, if it is set, may give the reason why a name that the scope lacks cannot be used.
	Refuse func(name string) string
	// Visible is how many of the variables are usable. The rest are signals that come too late.
	Visible int
	// Structural collects the parameters that have stood in an index or a range.
	Structural map[string]bool

	names  []string
	places map[string]int
	read   int // bytes so far
}

// NewScope returns a scope with no variables.
func NewScope() *Scope {
	return &Scope{Parameters: map[string]float64{}, Tables: map[string]*table.Table{}, Structural: map[string]bool{}}
}

// Declare replaces the variables, which code refers to by their places in names. Of two equal names the first counts.
func (s *Scope) Declare(names []string) {
	s.names, s.places, s.Visible = names, make(map[string]int, len(names)), len(names)
	for i, name := range slices.Backward(names) {
		s.places[name] = i
	}
}

// Exhausted reports whether the scope has refused to read more. It has said so in one fault.
func (s *Scope) Exhausted() bool { return s.read > MaxExpanded }

// has reports whether name is a variable or a parameter.
func (s *Scope) has(name string) bool {
	_, variable := s.places[name]
	_, parameter := s.Parameters[name]
	return variable || parameter
}

// ElementName returns the name of an element, as in x[3] and A[1,2].
func ElementName(vector string, indices ...int) string {
	name := append(append(make([]byte, 0, 32), vector...), '[')
	for _, i := range indices {
		name = append(strconv.AppendInt(name, int64(i), 10), ',')
	}
	name[len(name)-1] = ']'
	return string(name)
}

// Split undoes ElementName, and allows spaces among the indices. For any other name it returns that name and nil.
func Split(name string) (vector string, indices []int) {
	vector, rest, _ := strings.Cut(name, "[")
	rest, closed := strings.CutSuffix(rest, "]")
	if !closed || !IsName(vector) {
		return name, nil
	}
	for part := range strings.SplitSeq(rest, ",") {
		i, err := strconv.Atoi(strings.TrimSpace(part))
		if err != nil || i < 1 || i > MaxIndex || len(indices) == MaxIndices {
			return name, nil
		}
		indices = append(indices, i)
	}
	return vector, indices
}

// Vectors returns the elements of each vector among names, in the order of their indices.
func Vectors(names []string) map[string][]string {
	vectors, indices := map[string][]string{}, map[string][]int{}
	for _, name := range names {
		if vector, at := Split(name); at != nil && indices[name] == nil {
			vectors[vector], indices[name] = append(vectors[vector], name), at
		}
	}
	for _, elements := range vectors {
		slices.SortFunc(elements, func(a, b string) int { return slices.Compare(indices[a], indices[b]) })
	}
	return vectors
}
