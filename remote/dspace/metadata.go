package dspace

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/durafs/durafs/remote"
)

const (
	titleField = "dc.title"
	// separator stands between a field's values, as in DSpace's CSV files.
	separator = "||"
	// valueCountLimit is above the longest known list of authors.
	valueCountLimit = 20_000
)

var isFieldName = regexp.MustCompile(`^[\w-]+\.[\w-]+(\.[\w-]+)?$`).MatchString

// metadata has the values of each field, in order.
type metadata map[string][]value

type value struct {
	Text       string `json:"value"`
	Language   string `json:"language,omitempty"`
	Authority  string `json:"authority,omitempty"`
	Confidence *int   `json:"confidence,omitempty"`
	// SecurityLevel is how DSpace-CRIS restricts a single value.
	SecurityLevel *int `json:"securityLevel,omitempty"`
}

func texts(values []value) []string {
	all := make([]string, len(values))
	for i, v := range values {
		all[i] = v.Text
	}
	return all
}

// joinValues writes values as one xattr: between separators, or as a JSON
// array if splitValues would not get them back from that.
func joinValues(values []string) string {
	if joined := strings.Join(values, separator); slices.Equal(splitValues(joined), values) {
		return joined
	}
	encoded, _ := json.Marshal(values) // strings always encode
	return string(encoded)
}

func splitValues(xattr string) []string {
	var values []string
	if strings.HasPrefix(xattr, `["`) && json.Unmarshal([]byte(xattr), &values) == nil {
		return values
	}
	return strings.Split(xattr, separator)
}

// checkValues refuses new values that the server would alter.
func checkValues(field, xattr string, old []string) error {
	values := splitValues(xattr)
	if len(values) > valueCountLimit {
		return fmt.Errorf("%w: %s has over %d values", remote.ErrAttributesTooLarge, field, valueCountLimit)
	}
	for _, text := range values {
		var fault string
		switch {
		case slices.Contains(old, text):
			continue
		case !utf8.ValidString(xattr):
			fault = "is not UTF-8"
		case text == "":
			fault = "is empty"
		case strings.Trim(text, " \t\r\n") != text:
			fault = "starts or ends with a blank or a line end, which DSpace would drop"
		case strings.ContainsFunc(text, func(r rune) bool { return unicode.IsControl(r) && !strings.ContainsRune("\t\r\n", r) }):
			fault = "has a control character"
		default:
			continue
		}
		return fmt.Errorf("%w: a value of %s %s", remote.ErrInvalid, field, fault)
	}
	return nil
}

// revise gives a field new texts. A text that stays keeps all that it had. One
// that takes another's place keeps its language and restriction, but not its
// authority, which would name somebody else.
func revise(old []value, wanted []string) []value {
	revised, kept, used := make([]value, len(wanted)), make([]bool, len(wanted)), make([]bool, len(old))
	for i, text := range wanted {
		for j, candidate := range old {
			if !used[j] && candidate.Text == text {
				revised[i], kept[i], used[j] = candidate, true, true
				break
			}
		}
	}
	for i, text := range wanted {
		if kept[i] {
			continue
		}
		revised[i].Text = text
		if j := slices.Index(used, false); j >= 0 {
			revised[i].Language, revised[i].SecurityLevel, used[j] = old[j].Language, old[j].SecurityLevel, true
		}
	}
	return revised
}

// edited returns m with the changes that lead from the xattrs before to after.
func (m metadata) edited(before, after map[string]string) metadata {
	result := metadata{}
	maps.Copy(result, m)
	for field := range before {
		if _, kept := after[field]; !kept {
			delete(result, field)
		}
	}
	for field, xattr := range after {
		if old, had := before[field]; field != remote.MediaTypeXattr && (!had || old != xattr) {
			result[field] = revise(m[field], splitValues(xattr))
		}
	}
	return result
}

// titled returns m with title as the first value of dc.title.
func (m metadata) titled(title string) metadata {
	result := m.edited(nil, nil)
	result[titleField] = slices.Clone(m[titleField])
	if len(result[titleField]) == 0 {
		result[titleField] = []value{{}}
	}
	result[titleField][0].Text = title
	return result
}

// differing returns the fields whose texts, languages or authorities differ.
func (m metadata) differing(other metadata) []string {
	fields := slices.AppendSeq(slices.Collect(maps.Keys(m)), maps.Keys(other))
	slices.Sort(fields)
	return slices.DeleteFunc(slices.Compact(fields), func(field string) bool {
		return slices.EqualFunc(m[field], other[field], func(a, b value) bool {
			return a.Text == b.Text && a.Language == b.Language && a.Authority == b.Authority
		})
	})
}

// patchTo returns the operations that turn m into wanted. It replaces no whole
// field: on older servers that erases all metadata if the field is unknown.
func (m metadata) patchTo(wanted metadata) (patch []operation, err error) {
	for _, field := range m.differing(wanted) {
		if slices.ContainsFunc(m[field], func(v value) bool { return strings.HasPrefix(v.Authority, "virtual::") }) {
			return nil, refusal("%s has values that come from a relationship to another item", field)
		}
		path := "/metadata/" + field
		// A field that looks empty may have values that are hidden from us.
		if len(m[field]) > 0 {
			patch = append(patch, operation{Op: "remove", Path: path})
		}
		// Of an array the server takes only the first element.
		for _, v := range wanted[field] {
			patch = append(patch, operation{Op: "add", Path: path + "/-", Value: v})
		}
		// Only this operation keeps the blanks around a text.
		for i, v := range wanted[field] {
			if strings.TrimSpace(v.Text) != v.Text {
				patch = append(patch, operation{Op: "replace", Path: fmt.Sprintf("%s/%d/value", path, i), Value: v.Text})
			}
		}
	}
	return patch, nil
}
