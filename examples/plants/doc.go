// Package plants holds problem files to start from: a quadrotor that follows moving targets, coupled tanks that
// must not overflow, a satellite whose thruster has a dead zone, and a reactor that is hotter than its model.
//
//	go run ./cmd/controller sim examples/plants/quadrotor.yaml --plot quadrotor.png
//
// Its tests hold the first three to reference.json, which testdata/reference.py computes with SciPy: by least squares for
// the quadrotor, by SLSQP for the tanks, and by trying every pattern at every step for the thruster. The reactor
// is run with its scenarios and without.
// examples/benchmark times the two large plants, chain-wall and platoon, and has their references.
package plants
