// Package wire reads and writes the JSON that travels between plants,
// operators and the service.
//
// It has a scanner of its own because encoding/json forgives what a controller
// must not: it reads null as 0, lets the last of two equal keys win, and
// matches keys in any letter case.
package wire
