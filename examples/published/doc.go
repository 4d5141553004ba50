// Package published holds four well-known problems, written as their authors print them: a distillation column with
// vectors, a battery and a race track with tables, and a double pendulum with its mass matrix. The first line of each names its source.
//
//	go run ./cmd/controller sim examples/published/race-car.yaml --plot race-car.png
package published
