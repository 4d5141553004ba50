// Package logfile reads columns of numbers from logs as people save them.
//
// The caller names the columns that it wants. The header is the line that holds
// those names, and the separator is the one that makes it so. Rows are then
// read one at a time, and only the wanted cells are kept. Whatever is skipped or
// assumed is told in a note, and whatever could be read in two ways is an error
// that names the line.
//
// Rows go to streams, each with its own clock: one for a plain log, and else one
// for each file, run and series. The streams of a run are then merged on time.
package logfile
