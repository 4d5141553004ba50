// Package expr holds arithmetic as a graph with shared subexpressions, and
// differentiates it exactly.
//
// A [Graph] only grows, and a node's operands always come before it, so
// ascending order is an order of evaluation. Constructors fold constants and
// apply the identities that hold for every finite operand.
package expr
