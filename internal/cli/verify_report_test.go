package cli

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/fixity"
)

func TestNamesStayTextInReports(t *testing.T) {
	names := []string{"=1+1", " @SUM(A1)", "-2", "+3", "a;=4", `"quoted",x`, "\x1b[2Jclear", "line\nbreak", "bad\xff"}
	for _, options := range []verifyOptions{{}, {json: true}, {csv: true}} {
		var out strings.Builder
		report := newVerifyReport(&out, options)
		for _, name := range names {
			report.add(&out, ".", fixity.Result{Path: name, Status: fixity.Missing, Detail: name})
		}
		if code := exitCode(report.finish(true)); code != exitDamage || strings.ContainsAny(out.String(), "\x1b") {
			t.Errorf("%+v: exit code %d after %q", options, code, out.String())
		}
		if options.json && !strings.Contains(out.String(), `"escaped_path": "bad%FF"`) {
			t.Errorf("a name is lost in %s", out.String())
		}
		if !options.csv {
			continue
		}
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		if err != nil || len(rows) != len(names)+1 {
			t.Fatalf("%d rows, %v", len(rows), err)
		}
		for _, row := range rows {
			if strings.ContainsAny(row[0][:1]+row[7][:1], "=+-@ ") {
				t.Errorf("%q holds a formula", row)
			}
		}
	}
}

func TestTheGravestVerdictGivesTheExitCode(t *testing.T) {
	var out strings.Builder
	report := newVerifyReport(&out, verifyOptions{})
	for _, step := range []struct {
		status fixity.Status
		code   int
	}{
		{fixity.OK, exitOK}, {fixity.Unchecked, exitFailure}, {fixity.Unreachable, exitUnreachable},
		{fixity.Queued, exitUnstored}, {fixity.Damaged, exitDamage}, {fixity.OK, exitDamage},
	} {
		report.add(&out, "f", fixity.Result{Status: step.status})
		if code := exitCode(report.finish(true)); code != step.code {
			t.Errorf("after %s the exit code is %d, want %d", step.status, code, step.code)
		}
	}
}
