package cli

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/durafs/durafs/internal/fixity"
	"github.com/durafs/durafs/internal/lossless"
)

// verifyExits gives each verdict but ok its exit code, the gravest first.
var verifyExits = []struct {
	status fixity.Status
	code   int
}{
	{fixity.Damaged, exitDamage}, {fixity.Different, exitDamage}, {fixity.Missing, exitDamage},
	{fixity.OtherForm, exitDamage}, {fixity.Queued, exitUnstored}, {fixity.Unreachable, exitUnreachable},
	{fixity.Unreadable, exitFailure}, {fixity.Unchecked, exitFailure},
}

// verifiedFile is one file in the output of "durafs verify --json".
type verifiedFile struct {
	Path string `json:"path"`
	// EscapedPath is set for a name that JSON cannot carry.
	EscapedPath string        `json:"escaped_path,omitempty"`
	Status      fixity.Status `json:"status"`
	Size        int64         `json:"size"`
	Algorithm   string        `json:"algorithm,omitempty"`
	Expected    string        `json:"expected,omitempty"`
	Found       string        `json:"found,omitempty"`
	Checked     string        `json:"checked"`
	Detail      string        `json:"detail,omitempty"`
}

// verifyReport prints results as they come; JSON at the end.
type verifyReport struct {
	out            io.Writer
	options        verifyOptions
	counts         map[fixity.Status]int
	total, resumed int
	bytes          int64
	files          []verifiedFile
	writeErr       error
}

func newVerifyReport(out io.Writer, options verifyOptions) *verifyReport {
	r := &verifyReport{out: out, options: options, counts: map[fixity.Status]int{}, files: []verifiedFile{}}
	if options.csv {
		r.print(out, "path,status,size,algorithm,expected,found,checked,detail")
	}
	return r
}

func (r *verifyReport) add(out io.Writer, root string, result fixity.Result) {
	r.counts[result.Status]++
	r.total++
	r.bytes += result.Size
	if result.Resumed {
		r.resumed++
	}
	file := verifiedFile{
		Path: path.Join(root, result.Path), Status: result.Status, Size: result.Size,
		Algorithm: string(result.Algorithm), Expected: result.Expected, Found: result.Found,
		Checked: result.Checked.UTC().Format(time.RFC3339), Detail: result.Detail,
	}
	switch {
	case r.options.json:
		if !utf8.ValidString(file.Path) {
			file.EscapedPath = lossless.Escape(file.Path)
		}
		r.files = append(r.files, file)
	case r.options.csv:
		r.print(out, csvRow(file.Path, string(file.Status), strconv.FormatInt(file.Size, 10),
			file.Algorithm, file.Expected, file.Found, file.Checked, file.Detail))
	case result.Status != fixity.OK:
		r.print(out, printable(fmt.Sprintf("%s: %s: %s", file.Path, file.Status, file.Detail)))
	}
}

// finish returns the error that the results amount to.
func (r *verifyReport) finish(complete bool) error {
	failure := r.failure()
	switch {
	case r.options.json:
		slices.SortFunc(r.files, func(a, b verifiedFile) int { return cmp.Compare(a.Path, b.Path) })
		r.writeErr = printJSON(r.out, struct {
			OK       bool                  `json:"ok"`
			Complete bool                  `json:"complete"`
			Counts   map[fixity.Status]int `json:"counts"`
			Files    []verifiedFile        `json:"files"`
		}{complete && failure == nil, complete, r.counts, r.files})
	case !r.options.csv && (complete || r.total > 0):
		r.print(r.out, r.summary(complete))
	}
	return cmp.Or(failure, r.writeErr)
}

func (r *verifyReport) summary(complete bool) string {
	var counts []string
	for _, status := range slices.Sorted(maps.Keys(r.counts)) {
		counts = append(counts, fmt.Sprint(r.counts[status], " ", status))
	}
	line := strings.TrimSuffix(fmt.Sprintf("%s, %s: %s", counted(r.total, "file"), formatBytes(r.bytes), strings.Join(counts, ", ")), ": ")
	if r.resumed > 0 {
		line += fmt.Sprintf(" (%d from the run that was interrupted)", r.resumed)
	}
	if !complete {
		line = "Not finished. So far " + line
	}
	return line
}

func (r *verifyReport) failure() error {
	for _, exit := range verifyExits {
		if r.counts[exit.status] > 0 {
			return withExit(exit.code, fmt.Errorf("%d of %s did not pass", r.total-r.counts[fixity.OK], counted(r.total, "file")))
		}
	}
	return nil
}

func (r *verifyReport) print(out io.Writer, line string) {
	if _, err := fmt.Fprintln(out, line); err != nil {
		r.writeErr = err
	}
}

// csvRow keeps each cell text in a spreadsheet, whatever its list separator.
func csvRow(cells ...string) string {
	for i, cell := range cells {
		cell = printable(cell)
		if first, _ := utf8.DecodeRuneInString(strings.TrimSpace(cell)); strings.ContainsRune("=+-@＝＋－＠'", first) {
			cell = "'" + cell
		}
		cells[i] = `"` + strings.ReplaceAll(cell, `"`, `""`) + `"`
	}
	return strings.Join(cells, ",")
}
