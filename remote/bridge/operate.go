package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

// command is one run of "durafs bridge".
type command struct {
	*store
	bridgejobs.Request
	emit func(bridgejobs.Event)
}

var verbs = map[bridgejobs.Verb]func(command, context.Context) error{
	bridgejobs.Version:  command.version,
	bridgejobs.Register: command.registerAgain,
	bridgejobs.Deposit:  command.deposit,
	bridgejobs.List:     command.listJobs,
	bridgejobs.Status:   command.status,
	bridgejobs.Abort:    command.abortJobs,
	bridgejobs.Restart:  command.restartJobs,
	bridgejobs.Restore:  command.restore,
	bridgejobs.Purge:    command.purge,
	bridgejobs.Audit:    command.auditFiles,
	bridgejobs.Export:   command.export,
	bridgejobs.Import:   command.importCatalogue,
}

func (s *store) Operate(ctx context.Context, request bridgejobs.Request, emit func(bridgejobs.Event)) error {
	run := verbs[request.Verb]
	if run == nil {
		return fmt.Errorf("%w: the command %q; mount again with this durafs", errors.ErrUnsupported, request.Verb)
	}
	if err := s.ready(ctx); err != nil {
		return err
	}
	var emitting sync.Mutex
	return run(command{s, request, func(event bridgejobs.Event) {
		emitting.Lock()
		defer emitting.Unlock()
		emit(event)
	}}, ctx)
}

func (c command) version(ctx context.Context) error {
	api, err := c.bridge(ctx)
	if err != nil {
		return err
	}
	about := api.About()
	described := bridgejobs.Bridge{URL: c.location(), Dialect: about.Dialect, Version: about.Version, GatewayURL: c.callback.URL}
	for _, algorithm := range about.Checksums {
		described.ChecksumTypes = append(described.ChecksumTypes, string(algorithm))
	}
	c.emit(bridgejobs.Event{Bridge: &described})
	return nil
}

func (c command) registerAgain(ctx context.Context) error {
	api, err := c.bridge(ctx)
	if err == nil {
		err = c.register(ctx, api)
	}
	if err != nil {
		return err
	}
	return c.version(ctx)
}

// selected returns each file at or below the named paths once.
func (c command) selected(ctx context.Context, paths []string) (files []catalogue.Record, _ error) {
	seen := map[catalogue.Key]bool{}
	err := c.view(ctx, func(tx *catalogue.Tx) error {
		for _, path := range paths {
			if _, err := current(tx, path); err != nil {
				return err
			}
			scan := tx.Below(path)
			if !c.AllVersions {
				scan = catalogue.Visible(scan)
			}
			for record := range scan {
				if !record.IsFolder() && !record.Removed && !seen[record.Key()] {
					files, seen[record.Key()] = append(files, record), true
				}
			}
		}
		return nil
	})
	slices.SortStableFunc(files, func(a, b catalogue.Record) int { return cmp.Compare(a.Path, b.Path) })
	return files, err
}

func totalsOf(records []catalogue.Record) *bridgejobs.Totals {
	totals := &bridgejobs.Totals{}
	for _, record := range records {
		if !record.IsFolder() {
			totals.Files, totals.Bytes = totals.Files+1, totals.Bytes+record.Size
		}
	}
	return totals
}

// remaining reports progress by what is left of all.
func (c command) remaining(all []catalogue.Record) func(left []catalogue.Record) {
	total := totalsOf(all)
	return func(left []catalogue.Record) {
		rest := totalsOf(left)
		c.emit(bridgejobs.Event{Progress: &control.Progress{
			Files: total.Files - rest.Files, TotalFiles: total.Files, Bytes: total.Bytes - rest.Bytes, TotalBytes: total.Bytes,
		}})
	}
}

// finish sends what waits, and unless told otherwise sees records through.
func (c command) finish(ctx context.Context, records []catalogue.Record, totals *bridgejobs.Totals) (err error) {
	if c.NoWait {
		err = c.flush()
	} else {
		err = c.settle(ctx, records, c.remaining(records))
	}
	if err == nil {
		c.emit(bridgejobs.Event{Totals: totals})
	}
	return err
}

func (c command) purge(ctx context.Context) error {
	if c.AppendOnly {
		return fmt.Errorf("%w: the mount is append-only", remote.ErrRefused)
	}
	files, err := c.selected(ctx, c.Names)
	if err != nil {
		return err
	}
	var doomed []catalogue.Record
	err = c.update(ctx, func(tx *catalogue.Tx) error {
		for _, file := range files {
			if err := c.doom(tx, file.Path, c.AllowPurge || c.options.AllowPurge, false); err != nil {
				return err
			}
			doomed = append(doomed, tx.Versions(file.Path)...)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return c.finish(ctx, doomed, totalsOf(files))
}

func (c command) auditFiles(ctx context.Context) error {
	files, err := c.selected(ctx, c.Names)
	if err != nil {
		return err
	}
	for _, file := range files {
		history := bridgejobs.History{Path: file.Path, ID: file.Name.ID}
		if file.State != catalogue.Staged {
			history.Events, err = c.audit(ctx, file)
		}
		if err != nil && !errors.Is(err, remote.ErrNotFound) {
			return err
		}
		c.emit(bridgejobs.Event{History: &history})
	}
	return nil
}

func (c command) export(ctx context.Context) error {
	var text []byte
	var unsafe int
	err := c.view(ctx, func(tx *catalogue.Tx) error {
		text, unsafe = tx.Export(c.location())
		return nil
	})
	if err != nil {
		return err
	}
	if unsafe > 0 {
		c.emit(bridgejobs.Event{Note: fmt.Sprintf("files that are not preserved yet are left out: %d", unsafe)})
	}
	c.emit(bridgejobs.Event{Catalogue: text})
	return nil
}

func (c command) importCatalogue(ctx context.Context) error {
	records, err := catalogue.ParseExport(c.Catalogue)
	if err != nil {
		return fmt.Errorf("nothing is imported: %w", err)
	}
	if err := c.checkOrigin(ctx, records); err != nil {
		return fmt.Errorf("nothing is imported: %w", err)
	}
	added, err := c.adopt(records)
	if err != nil {
		return err
	}
	totals := totalsOf(records)
	totals.Unchanged = totals.Files - added
	c.emit(bridgejobs.Event{Totals: totals})
	return nil
}

// checkOrigin asks the Bridge about a sample, so that the catalogue of another
// account does not pass for files that are preserved in this one.
func (c command) checkOrigin(ctx context.Context, records []catalogue.Record) error {
	const sampleSize = 16
	api, err := c.bridge(ctx)
	if err != nil {
		return err
	}
	files := slices.DeleteFunc(slices.Clone(records), catalogue.Record.IsFolder)
	var sample []catalogue.Record
	for i, file := range files {
		if dialect := api.About().Dialect; (file.Name.Group == "") != (dialect == otm.Draft) {
			return fmt.Errorf("%q is not named as a Bridge of the %s dialect names files", file.Path, dialect)
		}
		if i%(len(files)/sampleSize+1) == 0 {
			sample = append(sample, file)
		}
	}
	found, err := api.Presence(ctx, filesOf(sample))
	if err == nil && len(sample) > 0 && slices.Max(found) == otm.Absent {
		return fmt.Errorf("this account holds none of the %d files that were sampled, such as %q", len(sample), sample[0].Path)
	}
	return err
}
