// Package baseline holds the methods that the paper compares itself with, to
// measure ours against: PANOC (Stella, Themelis, Sopasakis and Patrinos, 2017),
// ZeroFPR (Themelis, Stella and Patrinos, 2018), and proximal gradient with a
// line search.
//
// They use the same regularizers, L-BFGS operator and stationarity measure as
// package tr. None needs a Lipschitz constant, and none takes a gradient where
// a value of f is enough.
package baseline
