// Package remote runs a problem file's simulated plant on the bus, behind the
// same client that a real plant would use.
package remote
