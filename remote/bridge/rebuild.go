package bridge

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	completeSetting = "complete"
	upkeepInterval  = time.Minute
	// adoptChunk keeps transactions small, which the database needs to be quick.
	adoptChunk = 2000
)

// catchUp adds to the catalogue what the Bridge lists and it lacks. Groups that
// durafs deposited never grow; those of other programs are read again if asked.
func (s *store) catchUp(ctx context.Context, foreignAgain bool) error {
	api, err := s.bridge(ctx)
	if err != nil {
		return err
	}
	groups, err := api.Groups(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, remote.ErrNotFound) {
		return err
	}
	err = s.catalogue.View(func(tx *catalogue.Tx) error {
		groups = slices.DeleteFunc(groups, func(group string) bool {
			return tx.KnowsGroup(group) && (otm.DepositStamp(group) != "" || !foreignAgain)
		})
		return nil
	})
	if err != nil {
		return err
	}
	listings, listing := errgroup.WithContext(ctx)
	listings.SetLimit(s.client.Connections())
	for _, group := range groups {
		listings.Go(func() error { return s.adoptGroup(listing, api, group) })
	}
	if err := listings.Wait(); err != nil || locked(s, func() bool { return s.complete }) {
		return err
	}
	return s.catalogue.Update(func(tx *catalogue.Tx) error {
		tx.SetSetting(completeSetting, "yes")
		tx.OnCommit(func() { s.change(func() { s.complete = true }) })
		return nil
	})
}

func (s *store) adoptGroup(ctx context.Context, api otm.Bridge, group string) error {
	// A group that is still arriving may be listed in part. Its status is asked first.
	status, err := api.DepositStatus(ctx, group)
	whole := errors.Is(err, remote.ErrNotFound) || err == nil && status.Phase == otm.Complete
	files, err := api.Files(ctx, group)
	switch {
	case errors.Is(err, remote.ErrNotFound):
		return nil
	case errors.Is(err, otm.ErrMalformed) && otm.DepositStamp(group) == "":
		s.log.Error("another program's filegroup cannot be shown", "group", group, "cause", err)
	case err != nil:
		return err
	}
	records := make([]catalogue.Record, len(files))
	for i, file := range files {
		records[i] = catalogue.FromBridge(file)
	}
	if _, err := s.adopt(records); err != nil || !whole {
		return err
	}
	return s.catalogue.Update(func(tx *catalogue.Tx) error {
		tx.KnowGroup(group)
		return nil
	})
}

// adopt counts the files that were new.
func (s *store) adopt(records []catalogue.Record) (added int64, _ error) {
	for chunk := range slices.Chunk(records, adoptChunk) {
		err := s.catalogue.Update(func(tx *catalogue.Tx) error {
			for _, record := range chunk {
				if tx.Adopt(record) && !record.IsFolder() {
					added++
				}
			}
			return nil
		})
		if err != nil {
			return added, err
		}
	}
	return added, nil
}

func (s *store) runUpkeep() {
	for httpx.Sleep(s.ctx, upkeepInterval) == nil {
		s.downloads.Trim(time.Now())
		if err := s.catchUp(s.ctx, false); err != nil {
			s.log.Debug("cannot look for the deposits of other machines", "cause", err)
		}
	}
}
