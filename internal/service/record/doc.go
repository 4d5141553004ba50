// Package record writes what a plant did as a CSV log that a fit can read.
//
// A row holds a measurement and the inputs held from then on. Rows are kept in
// memory and written in the background, so a slow disk costs rows, never time.
package record
