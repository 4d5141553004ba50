// Package broker gives a command its NATS server: the embedded one, or the
// credentials for someone else's. It keeps secrets out of logs and errors, and
// refuses to listen beyond loopback with the door open.
package broker
