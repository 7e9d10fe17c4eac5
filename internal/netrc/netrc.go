// Package netrc finds logins in the text of a .netrc file, quoted as curl
// quotes it.
package netrc

import (
	"strings"
	"unicode"
)

// Login is one "machine" entry.
type Login struct {
	Machine, User, Password string
}

// Parse returns the entries in order. It leaves out the "default" entry, which
// would send one password to any host, and passes over words it does not know.
func Parse(text string) []Login {
	var logins []Login
	current := &Login{}
	for words := (scanner{text}); !words.done(); {
		switch keyword := words.next(); {
		case strings.HasPrefix(keyword, "#"):
			words.skipPast("\n")
		case keyword == "macdef":
			words.skipPast("\n\n")
		case keyword == "default":
			current = &Login{}
		case keyword == "machine":
			logins = append(logins, Login{Machine: words.next()})
			current = &logins[len(logins)-1]
		case keyword == "login", keyword == "user":
			current.User = words.next()
		case keyword == "password":
			current.Password = words.next()
		case keyword == "account":
			words.next()
		}
	}
	return logins
}

// Find returns the first login with a password for the first of machines that
// has one. If user is not empty, the login is that user's or names none.
func Find(logins []Login, user string, machines ...string) (Login, bool) {
	for _, machine := range machines {
		for _, login := range logins {
			sameUser := user == "" || login.User == "" || login.User == user
			if sameUser && login.Password != "" && strings.EqualFold(login.Machine, machine) {
				return login, true
			}
		}
	}
	return Login{}, false
}

type scanner struct{ rest string }

func (s *scanner) done() bool {
	s.rest = strings.TrimLeftFunc(s.rest, isBlank)
	return s.rest == ""
}

func (s *scanner) skipPast(end string) {
	_, s.rest, _ = strings.Cut(s.rest, end)
}

func (s *scanner) next() string {
	if s.done() {
		return ""
	}
	if s.rest[0] == '"' {
		return s.quoted()
	}
	end := strings.IndexFunc(s.rest, isBlank)
	if end < 0 {
		end = len(s.rest)
	}
	word := s.rest[:end]
	s.rest = s.rest[end:]
	return word
}

// quoted ends at the line's end at the latest, so that a missing quote cannot
// make the logins of other hosts part of a password.
func (s *scanner) quoted() string {
	var word []byte
	i := 1
	for ; i < len(s.rest) && s.rest[i] != '"' && s.rest[i] != '\n'; i++ {
		b := s.rest[i]
		if b == '\\' && i+1 < len(s.rest) && s.rest[i+1] != '\n' {
			i++
			b = s.rest[i]
			if escape := strings.IndexByte("nrt", b); escape >= 0 {
				b = "\n\r\t"[escape]
			}
		}
		word = append(word, b)
	}
	s.rest = s.rest[min(i+1, len(s.rest)):]
	return string(word)
}

func isBlank(r rune) bool { return r < unicode.MaxASCII && unicode.IsSpace(r) }
