// Package transport puts controllers on NATS.
//
// [Start] runs a [Service] for any number of plants. Each takes measurements on
// mpc.NAME.measurement, and answers on mpc.NAME.action:
//
//	{"t": 12.3, "values": {"V": 0.1, "W": -0.2}}
//	{"t": 12.3, "seq": 124, "inputs": {"u": -0.31}, "status": "converged", ...}
//
// Operators send requests to mpc.NAME.set, mpc.NAME.reset and mpc.NAME.status.
// [Service.Reload] takes up edited files. Where there is JetStream, several processes share the plants, and take over
// from each other with the estimate, the settings and the plan.
//
// A [Client] is the plant's side. It drops stale and fenced actions, follows
// the last plan through a gap, and then falls back to a safe input.
//
// Both want a connection made by [Connect]. The repository's docs/nats.md gives
// the protocol in full.
package transport
