// Package steady has the two calculations of offset-free control: which of a
// model's equations get an unknown disturbance, and which inputs then hold the
// plant at its targets.
package steady
