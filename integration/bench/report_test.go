package bench

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"
)

// memoryLimit holds for durafs in every row.
const memoryLimit = 300 * mib

// results are the samples of each row and contender.
type results map[[2]string][]sample

func (r results) add(row, contender string, s sample) {
	key := [2]string{row, contender}
	r[key] = append(r[key], s)
	slices.SortFunc(r[key], func(a, b sample) int { return cmp.Compare(a.elapsed, b.elapsed) })
}

// median is the run of middle time, with the highest memory of all runs. It is
// the zero sample if there was no run.
func (r results) median(row, contender string) (median sample) {
	samples := r[[2]string{row, contender}]
	if len(samples) > 0 {
		median = samples[len(samples)/2]
	}
	for _, s := range samples {
		median.memory = max(median.memory, s.memory)
	}
	return median
}

// outcome is what a goal judges: the median of durafs in one row, and all else.
type outcome struct {
	sample
	row string
	all results
	// incomplete is set by a comparison with a run that was not selected.
	incomplete *bool
}

// goal says what is asked, and whether that was met.
type goal func(outcome) (text string, met bool)

// over is the time of durafs as a share of other's.
func (o outcome) over(other sample) float64 {
	*o.incomplete = *o.incomplete || other.elapsed == 0
	return o.elapsed.Seconds() / other.elapsed.Seconds()
}

func (o outcome) bestPeer() (best sample) {
	for _, c := range []contender{rclone, s3fs} {
		if s := o.all.median(o.row, c.name); s.elapsed > 0 && (best.elapsed == 0 || s.elapsed < best.elapsed) {
			best = s
		}
	}
	return best
}

func (r results) markdown(rows []row, contenders []contender) string {
	var table strings.Builder
	table.WriteString("\n| Work | Mount | Median | Range (runs) | To best peer | Requests | Content moved | CPU | Peak memory | Goal | Met |\n")
	table.WriteString("|---|---|--:|--:|--:|--:|--:|--:|--:|---|---|\n")
	for _, row := range rows {
		title := row.title
		for _, c := range contenders {
			if len(r[[2]string{row.name, c.name}]) > 0 {
				fmt.Fprintf(&table, "| %s | %s |\n", title, strings.Join(r.cells(row, c), " | "))
				title = ""
			}
		}
	}
	return table.String() + "\n"
}

func (r results) cells(row row, c contender) []string {
	samples := r[[2]string{row.name, c.name}]
	o := outcome{r.median(row.name, c.name), row.name, r, new(bool)}
	var ratio, asked, verdict string
	if c.name == durafs.name {
		if best := o.bestPeer(); best.elapsed > 0 {
			ratio = fmt.Sprintf("%.2f", o.over(best))
		}
		var met bool
		asked, met = row.goal(o)
		verdict = map[bool]string{true: "yes", false: "**no**"}[met && o.memory < memoryLimit]
		if *o.incomplete {
			asked, verdict = "needs another row or mount", ""
		}
	}
	median := fmt.Sprintf("%.2f s", o.elapsed.Seconds())
	if o.unfinished {
		median = "stopped at " + median
	}
	return []string{
		c.name, median,
		fmt.Sprintf("%.2f–%.2f (%d)", samples[0].elapsed.Seconds(), samples[len(samples)-1].elapsed.Seconds(), len(samples)),
		ratio, humanize.Comma(o.requests), size(o.content), fmt.Sprintf("%.2f s", o.cpu.Seconds()), size(o.memory), asked, verdict,
	}
}

func size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }
