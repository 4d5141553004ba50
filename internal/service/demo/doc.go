// Package demo runs a whole control system in one process: a NATS server, the
// service and simulated plants.
package demo
