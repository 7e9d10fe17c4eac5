package bridge

import (
	"context"
	"errors"
	"fmt"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

func (s *store) Remove(ctx context.Context, file remote.Entry) error {
	return s.RemoveAll(ctx, []remote.Entry{file})
}

func (s *store) RemoveAll(ctx context.Context, files []remote.Entry) error {
	defer s.noteChange(0)
	return s.update(ctx, func(tx *catalogue.Tx) error {
		for _, file := range files {
			if _, there := tx.Current(file.Path); !there {
				continue
			}
			if _, err := named(tx, file); err != nil {
				return err
			}
			if err := s.doom(tx, file.Path, s.options.AllowPurge, true); err != nil {
				return err
			}
		}
		return nil
	})
}

// doom deletes every version of a file, or an earlier one would take its place.
func (s *store) doom(tx *catalogue.Tx, path string, allowPurge, hide bool) error {
	for _, record := range tx.Versions(path) {
		switch {
		case record.Removed:
		case record.IsFolder():
			return fmt.Errorf("%w: %q is a folder", remote.ErrRefused, path)
		case record.Unsent():
			s.forget(tx, record)
		case !allowPurge && !record.Purge:
			return fmt.Errorf("%w: %q is deposited, and deleting it for good needs --allow-purge", remote.ErrRefused, path)
		default:
			record.Purge, record.Removed = true, hide
			tx.Put(record)
		}
	}
	return nil
}

func (s *store) launchPurge(tx *catalogue.Tx, records []catalogue.Record) {
	id := "purge-" + tx.NewStamp()
	for _, record := range records {
		record.Job = id
		tx.Put(record)
	}
	s.launch(tx, id, catalogue.Purge, records)
}

func (s *store) stepPurge(ctx context.Context, api otm.Bridge, j *job) error {
	if j.Ticket == "" {
		return s.sendPurge(ctx, api, j)
	}
	status, err := api.PurgeStatus(ctx, j.Ticket)
	switch {
	case errors.Is(err, remote.ErrNotFound):
		return s.accountForPurge(ctx, api, j, "the Bridge has no record of it")
	case err != nil:
		return err
	case status.Phase == otm.Complete:
		s.log.Info("files are purged", "job", j.Ticket, "files", len(j.Files))
		return s.end(j, s.forget)
	case status.Phase == otm.Failed, status.Phase == otm.Expired:
		return s.accountForPurge(ctx, api, j, "the Bridge reports "+status.String())
	}
	return s.noteStatus(j, status)
}

func (s *store) sendPurge(ctx context.Context, api otm.Bridge, j *job) error {
	if s.config.ReadOnly {
		return fmt.Errorf("%w: the purge waits for a mount that can write", remote.ErrReadOnly)
	}
	records, err := s.members(j)
	if err != nil {
		return err
	}
	switch twin, err := s.unsafeTwin(records); {
	case err != nil:
		return err
	case twin.State == catalogue.Failed:
		return fmt.Errorf("the purge waits for %q, a copy whose deposit failed", twin.Path)
	case twin.State == catalogue.Staged && s.gateway == nil:
		return fmt.Errorf("the purge waits for %q, a copy that is not deposited: %w", twin.Path, errNoGateway)
	case twin.Unsafe():
		return s.noteStatus(j, otm.Status{Word: fmt.Sprintf("waiting until the copy %q is preserved", twin.Path)})
	}
	ticket, err := api.Purge(ctx, filesOf(records))
	if refused(err) {
		return s.accountForPurge(ctx, api, j, err.Error())
	} else if err != nil {
		return err
	}
	return s.amend(j, func(_ *catalogue.Tx, state *catalogue.Job) { state.Ticket, state.Status = ticket, "sent" })
}

// refused reports whether the Bridge has turned down a restore or a purge.
func refused(err error) bool {
	return errors.Is(err, otm.ErrRejected) || errors.Is(err, remote.ErrNotFound) || errors.Is(err, remote.ErrDenied)
}

// unsafeTwin finds a copy of one of records that is not preserved yet. A rename
// is a copy and a purge, and must not leave the Bridge with neither.
func (s *store) unsafeTwin(records []catalogue.Record) (twin catalogue.Record, _ error) {
	bySize := map[int64][]remote.Digests{}
	for _, record := range records {
		bySize[record.Size] = append(bySize[record.Size], record.Digests)
	}
	err := s.catalogue.View(func(tx *catalogue.Tx) error {
		for other := range tx.Active("") {
			for _, digests := range bySize[other.Size] {
				if !other.Purge && !otm.Contradict(digests, other.Digests) {
					twin = other
					return nil
				}
			}
		}
		return nil
	})
	return twin, err
}

// accountForPurge ends a purge that did not report success. An earlier request,
// whose reply was lost, may have done the work. What remains is shown again.
func (s *store) accountForPurge(ctx context.Context, api otm.Bridge, j *job, cause string) error {
	records, err := s.members(j)
	if err != nil {
		return err
	}
	found, err := presence(ctx, api, records)
	if err != nil {
		return err
	}
	remaining, setback := 0, errors.New("the purge failed: "+cause)
	err = s.end(j, func(tx *catalogue.Tx, record catalogue.Record) {
		if found[record.Key()] == otm.Absent {
			s.forget(tx, record)
			return
		}
		tx.Delete(record)
		record.Purge, record.Removed = false, false
		tx.Adopt(record)
		s.change(func() { s.setbacks[record.Key()] = setback })
		remaining++
	})
	if remaining > 0 {
		s.log.Error("a purge failed, and its files are back", "files", remaining, "cause", cause)
	}
	return err
}
