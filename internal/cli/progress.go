package cli

import (
	"fmt"
	"io"
	"sync/atomic"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"

	"github.com/durafs/durafs/internal/control"
)

// progressBar shows files, bytes, rate and time left. It draws only on a
// terminal, and is safe for concurrent use.
type progressBar struct {
	display *mpb.Progress
	bar     *mpb.Bar
	latest  atomic.Pointer[control.Progress]
}

// newProgressBar draws on w, usually standard error, until close is called.
func newProgressBar(w io.Writer, label string) *progressBar {
	p := &progressBar{}
	if !isTerminal(w) {
		return p
	}
	p.latest.Store(&control.Progress{})
	files := func(decor.Statistics) string {
		latest := p.latest.Load()
		return fmt.Sprintf("%d/%d files", latest.Files, latest.TotalFiles)
	}
	p.display = mpb.New(mpb.WithOutput(w))
	p.bar = p.display.AddBar(0,
		mpb.PrependDecorators(decor.Name(printable(label)+" "), decor.Any(files)),
		mpb.AppendDecorators(
			decor.CountersKibiByte("% .1f / % .1f  "),
			decor.AverageSpeed(decor.SizeB1024(0), "% .1f  "),
			decor.AverageETA(decor.ET_STYLE_GO),
			decor.Name(" left"),
		),
	)
	return p
}

func (p *progressBar) update(progress control.Progress) {
	if p.bar == nil {
		return
	}
	p.latest.Store(&progress)
	p.bar.SetTotal(progress.TotalBytes, false)
	p.bar.SetCurrent(progress.Bytes)
}

// above returns a writer for whole lines, which keeps them clear of the bar
// if out is a terminal too.
func (p *progressBar) above(out io.Writer) io.Writer {
	if p.bar == nil || !isTerminal(out) {
		return out
	}
	return p.display
}

// close removes the bar.
func (p *progressBar) close() {
	if p.bar != nil {
		p.bar.Abort(true)
		p.display.Wait()
	}
}
