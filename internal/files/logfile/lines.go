package logfile

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"unicode"
)

const (
	maxLine = 1 << 20 // bytes in a line, or in a quoted cell that spans lines
	maxHead = 1000    // lines that are searched for the header
)

// lines yields the lines of a file. The first ones are kept, so that the search
// for the header can go over them more than once.
type lines struct {
	scanner *bufio.Scanner
	head    []string
	number  int // of the line last returned, from 1
}

func newLines(r io.Reader) *lines {
	l := &lines{scanner: bufio.NewScanner(r)}
	l.scanner.Buffer(make([]byte, 1<<16), maxLine)
	l.scanner.Split(splitLines)
	for size := 0; len(l.head) < maxHead && size < 4*maxLine && l.scanner.Scan(); size += len(l.scanner.Bytes()) {
		l.head = append(l.head, l.scanner.Text())
	}
	return l
}

func (l *lines) next() (string, bool) {
	if l.number < len(l.head) {
		l.number++
		return l.head[l.number-1], true
	}
	if l.scanner.Err() != nil || !l.scanner.Scan() {
		return "", false
	}
	l.number++
	return l.scanner.Text(), true
}

// err returns what ended the lines early, if anything did.
func (l *lines) err() error {
	err := l.scanner.Err()
	if errors.Is(err, bufio.ErrTooLong) {
		return errorAt(max(l.number, len(l.head))+1, "the line is longer than %d bytes: is this a text log?", maxLine)
	}
	return err
}

// splitLines ends a line at LF, CR LF or CR.
func splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case end < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case end < 0, data[end] == '\r' && end+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

// trim removes spaces, and the invisible marks that pasting and joining files leave.
func trim(s string) string {
	if s != "" && s[0]-'!' <= '~'-'!' && s[len(s)-1]-'!' <= '~'-'!' {
		return s
	}
	return strings.TrimFunc(s, func(r rune) bool {
		return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
	})
}

// uncomment returns a line without its comment mark, and whether it had one.
// A spreadsheet's error value, such as #N/A, is not a comment.
func uncomment(line string) (string, bool) {
	line = trim(line)
	if line == "" || !strings.Contains("#%/`", line[:1]) {
		return line, false
	}
	for _, value := range []string{"#N/A", "#NV", "#DIV/", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"} {
		if strings.HasPrefix(line, value) {
			return line, false
		}
	}
	for _, mark := range []string{"#", "%", "//", "```"} {
		if strings.HasPrefix(line, mark) {
			return strings.TrimLeft(line, mark), true
		}
	}
	return line, false
}

// spaces is the separator that stands for any run of spaces and tabs.
const spaces = ' '

// split appends the trimmed cells of a line to cells. It reports whether the
// line ends inside quotes.
func split(cells []string, line string, separator byte) (_ []string, open bool) {
	padding := " \t"
	switch separator {
	case '\t':
		padding = " "
	case spaces:
		line = trim(line)
	}
	for {
		for line != "" && (line[0] == padding[0] || line[0] == padding[len(padding)-1]) {
			line = line[1:]
		}
		quoted := ""
		if line != "" && line[0] == '"' {
			if quoted, line, open = unquote(line); open {
				return append(cells, quoted), true
			}
		}
		end := strings.IndexByte(line, separator)
		if separator == spaces {
			end = strings.IndexAny(line, padding)
		}
		if end < 0 {
			return append(cells, trim(quoted+line)), false
		}
		cells, line = append(cells, trim(quoted+line[:end])), line[end+1:]
	}
}

// unquote reads the quoted text at the start of s, in which "" is one quote.
func unquote(s string) (text, rest string, open bool) {
	for i := 1; i < len(s); i++ {
		if s[i] != '"' {
			continue
		}
		if i+1 == len(s) || s[i+1] != '"' {
			return strings.ReplaceAll(s[1:i], `""`, `"`), s[i+1:], false
		}
		i++
	}
	return s[1:], "", true
}

// maxQuotedLines bounds a quoted cell, so that a stray quote cannot swallow the log.
const maxQuotedLines = 20

// splitRecord is split for a record whose quoted cells may run on into the lines
// that more yields. It reports whether every quote was closed.
func splitRecord(cells []string, line string, separator byte, more func() (string, bool)) (_ []string, closed bool) {
	for range maxQuotedLines {
		var open bool
		if cells, open = split(cells[:0], line, separator); !open {
			return cells, true
		}
		next, ok := more()
		if !ok || len(line) > maxLine {
			break
		}
		line += "\n" + next
	}
	return cells, false
}
