// Package plots draws panels of curves over a common time axis, as PNG or SVG.
package plots
