package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/durafs/durafs/internal/bridgejobs"
)

// bridgeReport prints the events of a "durafs bridge" command.
type bridgeReport struct {
	request     bridgejobs.Request
	json        bool
	out, errOut io.Writer
	bar         *progressBar
	results     []any
	err         error
}

func newBridgeReport(cmd *cobra.Command, request bridgejobs.Request, asJSON bool) *bridgeReport {
	return &bridgeReport{request: request, json: asJSON, out: cmd.OutOrStdout(), errOut: cmd.ErrOrStderr(), results: []any{}}
}

func (r *bridgeReport) receive(event bridgejobs.Event) {
	switch {
	case event.Progress != nil:
		if r.bar == nil {
			r.bar = newProgressBar(r.errOut, string(r.request.Verb))
		}
		r.bar.update(*event.Progress)
	case event.Note != "":
		fmt.Fprintln(r.errOut, "durafs:", printable(event.Note))
	case event.Catalogue != nil:
		_, r.err = r.out.Write(event.Catalogue)
	case event.Bridge != nil:
		r.results = append(r.results, event.Bridge)
	case event.Job != nil:
		r.results = append(r.results, event.Job)
	case event.File != nil:
		r.results = append(r.results, event.File)
	case event.History != nil:
		r.results = append(r.results, event.History)
	case event.Totals != nil:
		r.results = append(r.results, event.Totals)
	}
}

// finish prints the results, unless the command failed.
func (r *bridgeReport) finish(err error) error {
	if r.bar != nil {
		r.bar.close()
	}
	switch verb := r.request.Verb; {
	case err != nil, verb == bridgejobs.Export:
		return cmp.Or(err, r.err)
	case r.json && (verb == bridgejobs.List || verb == bridgejobs.Status || verb == bridgejobs.Audit):
		return printJSON(r.out, r.results)
	case r.json:
		return printJSON(r.out, r.results[0])
	case verb == bridgejobs.List && len(r.results) == 0:
		fmt.Fprintln(r.out, "No job is unfinished.")
	}
	table := tabwriter.NewWriter(r.out, 0, 0, 2, ' ', 0)
	for _, result := range r.results {
		for _, row := range r.rows(result) {
			for i := range row {
				row[i] = printable(row[i])
			}
			fmt.Fprintln(table, strings.TrimRight(strings.Join(row, "\t"), "\t"))
		}
	}
	return table.Flush()
}

func (r *bridgeReport) rows(result any) (rows [][]string) {
	switch v := result.(type) {
	case *bridgejobs.Bridge:
		rows = [][]string{{"URL", v.URL}, {"Dialect", v.Dialect}, {"Version", v.Version}, {"Checksums", strings.Join(v.ChecksumTypes, ", ")}}
		if v.GatewayURL != "" {
			rows = append(rows, []string{"Call-back", v.GatewayURL})
		}
	case *bridgejobs.Job:
		rows = [][]string{{v.Action, v.ID, counted(v.Files, "file"), v.Status, v.Detail}}
	case *bridgejobs.File:
		rows = [][]string{{v.State, formatBytes(v.Size), v.Path, v.Detail}}
	case *bridgejobs.History:
		var events bytes.Buffer
		if json.Indent(&events, v.Events, "", "  ") != nil {
			events.WriteString("no events")
		}
		for line := range strings.SplitSeq(events.String(), "\n") {
			rows = append(rows, []string{line})
		}
		rows[0][0] = v.Path + ": " + rows[0][0]
	case *bridgejobs.Totals:
		rows = [][]string{{r.summary(*v)}}
	}
	return rows
}

var bridgeOutcomes = map[bridgejobs.Verb]struct{ done, started string }{
	bridgejobs.Deposit: {"Preserved", "Depositing"},
	bridgejobs.Restart: {"Preserved", "Depositing"},
	bridgejobs.Restore: {"Restored", "Restoring"},
	bridgejobs.Purge:   {"Purged", "Purging"},
	bridgejobs.Abort:   {done: "Aborted, and kept"},
	bridgejobs.Import:  {done: "Imported"},
}

func (r *bridgeReport) summary(totals bridgejobs.Totals) string {
	word := bridgeOutcomes[r.request.Verb].done
	if r.request.NoWait {
		word = bridgeOutcomes[r.request.Verb].started
	}
	line := fmt.Sprintf("%s %s (%s)", word, counted(totals.Files, "file"), formatBytes(totals.Bytes))
	if totals.Unchanged > 0 {
		line += fmt.Sprintf("; already there: %d", totals.Unchanged)
	}
	return line + "."
}
