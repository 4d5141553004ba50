// Package published holds well-known problems, written as their authors print them: a distillation column with
// vectors, a battery and a race track with tables, and a double pendulum with its mass matrix. examples/benchmark
// times the other four: a crane, two arms, a wheeled robot and a jump jet. The first line of each names its source.
//
//	go run ./cmd/controller sim examples/published/race-car.yaml --plot race-car.png
package published
