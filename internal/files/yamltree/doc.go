// Package yamltree reads a YAML document into a small tree that knows where everything stands.
//
// Scalars stay text: whether 010 or on is a number, a name or a switch is for the reader of each key to say.
// Aliases and merge keys are resolved. The slips of hand-written files (a tab indent, a repeated key, a decimal
// comma, an unquoted comma in a function call) get messages of their own, and documents that would be costly
// to parse are refused first.
package yamltree
