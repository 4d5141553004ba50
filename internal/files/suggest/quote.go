package suggest

import (
	"strconv"
	"strings"
)

// Quote shows a user's text in a message: short, printable and on one line.
func Quote(text string) string {
	const shown = 40
	if runes := []rune(text); len(runes) > shown {
		text = string(runes[:shown]) + "…"
	}
	quoted := strconv.Quote(text)
	return "`" + strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(quoted[1:len(quoted)-1]) + "`"
}
