// Package simreport runs a problem's simulation for the command line, and reports it: as a summary, JSON,
// a trace and a picture.
package simreport
