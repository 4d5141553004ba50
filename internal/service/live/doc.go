// Package live shows a running service over HTTP: the live page, the Prometheus
// metrics and the health check. It only reads, and the page loads nothing from
// elsewhere.
//
// The page polls. A request copies what it needs and then writes at the
// browser's pace, so a slow browser holds up nothing but itself.
package live
