// Package model describes a plant: its states, inputs, parameters and
// signals, and the equations that join them.
//
// A [Model] comes from text ([Parse]), from Go functions ([FromFuncs]), or from
// a package written by `controller gen`. It never changes and may be shared.
// An [Evaluator] computes it, and its derivatives, without allocating.
//
// # Expressions
//
//	compare = sum [ ("<" | "<=" | ">" | ">=") sum ]
//	sum     = product { ("+" | "-") product }
//	product = signed { ("*" | "/") signed }
//	signed  = ("+" | "-") signed | power
//	power   = atom [ ("^" | "**") signed ]
//	atom    = number | name [ "[" sum [ "," sum ] "]" ] | "(" compare ")"
//	        | function "(" compare { "," compare } ")"
//	        | "sum" "(" range { "," range } "," compare ")"
//	range   = name "=" sum ".." sum
//
// So -x^2 is -(x^2), and a^b^c is a^(b^c). A comparison gives 1 or 0. The
// functions are sin, cos, tan, asin, acos, atan, atan2, sinh, cosh, tanh, exp,
// log, log10, sqrt, abs, sign, floor, mod, wrap, clip, if, min and max, and the
// model's tables; min and max take two or more arguments.
//
// A name starts with a letter of any script or an underscore, and goes on with
// those, digits and subscripts. Case matters. Only t (time) and pi are
// reserved. The typeset signs − × · ÷ ≤ ≥ are read as - * * / <= >=.
//
// Indices start at 1, and are made of whole numbers, parameters and index names.
// They are worked out by Parse, and do not follow later changes of a parameter.
//
// # Limits
//
// An expression holds at most 64 KiB and nests at most 200 deep. All of a model's
// expressions together hold at most 1 MiB, or 4 MiB with their ranges and sums
// written out. An index is at most 10,000. A model has at most 1,000 states,
// 1,000 inputs, 5,000 signals, 1,000 algebraic unknowns, 10,000 parameters, and
// 1,000 tables with 250,000 values in all.
package model
