// Package record writes what a plant did as a CSV log that a fit can read.
//
// A row holds a measurement, the inputs held from then on, and what the
// controller made of it. Rows are kept in memory and written in the background,
// so a slow or full disk costs rows, never time.
package record
