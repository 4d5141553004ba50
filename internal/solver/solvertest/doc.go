// Package solvertest serves the solver's tests. It states problems as text, puts them on each
// of the solver's paths, and checks the answers by dense methods that share no code with it.
package solvertest
