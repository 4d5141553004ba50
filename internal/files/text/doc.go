// Package text turns files as editors and spreadsheets save them into UTF-8.
//
// A byte-order mark names UTF-8, UTF-16 or UTF-32 and is removed. UTF-16 with no
// mark is known by its zero bytes. In any other file, a byte that is not valid
// UTF-8 is read as Windows-1252. Line ends are left as they are.
package text
