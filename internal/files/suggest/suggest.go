// Package suggest words messages about names: it quotes one, and finds the name
// that a misspelt one was meant to be.
package suggest

import (
	"strings"
	"unicode/utf8"
)

// longest bounds the names that are compared, since the work is quadratic.
const longest = 64

// Hint returns "; did you mean `name`?" for the closest candidate, or nothing
// if none is close.
func Hint(name string, candidates []string) string {
	if best, ok := Closest(name, candidates); ok {
		return "; did you mean " + Quote(best) + "?"
	}
	return ""
}

// Closest returns the candidate that is the fewest edits from name, if it is
// near enough to be a slip. Case counts only between equals; then the first wins.
func Closest(name string, candidates []string) (string, bool) {
	if utf8.RuneCountInString(name) > longest {
		return "", false
	}
	typed := fold(name)
	best, least := "", 0
	for _, candidate := range candidates {
		if candidate == name || abs(utf8.RuneCountInString(candidate)-len(typed)) > 3 {
			continue
		}
		known := fold(candidate)
		size := max(len(typed), len(known))
		edits := distance(typed, known)
		if edits >= size || edits > min(3, max(1, (size+1)/3)) {
			continue
		}
		score := edits*2*longest + distance([]rune(name), []rune(candidate))
		if best == "" || score < least {
			best, least = candidate, score
		}
	}
	return best, best != ""
}

// fold goes through upper case so that the micro sign meets the Greek mu.
func fold(s string) []rune { return []rune(strings.ToLower(strings.ToUpper(s))) }

func abs(n int) int { return max(n, -n) }

// distance counts insertions, deletions, replacements and swaps of neighbors.
func distance(a, b []rune) int {
	width := len(b) + 1
	rows := make([]int, 3*width)
	older, old, row := rows[:width], rows[width:2*width], rows[2*width:]
	for j := range row {
		row[j] = j
	}
	for i := range a {
		older, old, row = old, row, older
		row[0] = i + 1
		for j := range b {
			replace := old[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, old[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}
