// Package paper builds the two problems of Aravkin, Baraldi and Orban's
// experiments, from a seed or from files: sparse recovery (BPDN) and the
// FitzHugh-Nagumo fit.
package paper
