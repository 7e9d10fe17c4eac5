package rdf

import (
	"fmt"
	"strings"
)

// Self is the resource that an Update is sent to.
var Self = Link("")

// Update is a SPARQL Update. The zero value changes nothing.
type Update struct {
	deletions, insertions []string
}

// Clear removes every value of a predicate. It is an operation of its own,
// because one whose pattern matches nothing would insert nothing either.
func (u *Update) Clear(predicate string) {
	u.deletions = append(u.deletions, fmt.Sprintf("DELETE { <> %[1]s ?v } WHERE { <> %[1]s ?v }", bracket(predicate)))
}

// Delete removes one statement.
func (u *Update) Delete(triple Triple) {
	u.deletions = append(u.deletions, fmt.Sprintf("DELETE { %s } WHERE { }", triple))
}

// Insert adds one statement, after all deletions.
func (u *Update) Insert(triple Triple) {
	u.insertions = append(u.insertions, triple.String())
}

// Empty reports whether there is nothing to send.
func (u *Update) Empty() bool { return len(u.deletions)+len(u.insertions) == 0 }

func (u *Update) String() string {
	operations := u.deletions[:len(u.deletions):len(u.deletions)]
	if len(u.insertions) > 0 {
		operations = append(operations, "INSERT {\n"+strings.Join(u.insertions, "\n")+"\n} WHERE { }")
	}
	return strings.Join(operations, " ;\n")
}
