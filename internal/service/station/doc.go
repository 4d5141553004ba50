// Package station puts together what a serving process runs: a NATS server or
// the link to one, the service, and the web page.
package station
