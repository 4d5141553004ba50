package gosource

import (
	"fmt"
	"go/token"
	"strings"
	"unicode"
)

// suffixes gives each name a distinct ending for a Go identifier. None starts
// with a lower-case ASCII letter, so after a prefix it cannot spell a keyword
// or one of the generated code's own names.
func suffixes(names []string) []string {
	taken := map[string]bool{}
	out := make([]string, len(names))
	for i, name := range names {
		if suffix(name) == name {
			out[i], taken[name] = name, true
		}
	}
	for i, name := range names {
		if out[i] != "" {
			continue
		}
		s := suffix(name)
		if taken[s] {
			s = "_" + spell(name)
		}
		for base, n := s, 2; taken[s]; n++ {
			s = fmt.Sprint(base, "_", n)
		}
		out[i], taken[s] = s, true
	}
	return out
}

func suffix(name string) string {
	if name = spell(name); 'a' <= name[0] && name[0] <= 'z' {
		return strings.ToUpper(name[:1]) + name[1:]
	}
	return name
}

// spell replaces what a model's name may hold and a Go identifier may not.
func spell(name string) string {
	var b strings.Builder
	for _, r := range name {
		switch {
		case '₀' <= r && r <= '₉':
			b.WriteRune('0' + r - '₀')
		case r == '[' || r == ',':
			b.WriteByte('_')
		case r == ']':
		case r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r):
			b.WriteRune(r)
		default:
			fmt.Fprintf(&b, "_%04x", r)
		}
	}
	return b.String()
}

// IsPackageName reports whether a package with this name can be imported.
func IsPackageName(name string) bool {
	return token.IsIdentifier(name) && name != "_" && name != "main" && name != "init"
}

// packageName makes a package's name from that of its directory.
func packageName(directory string) string {
	name := strings.Map(func(r rune) rune {
		if r == '_' || unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, directory)
	if !IsPackageName(name) {
		return "plant" + name
	}
	return name
}
