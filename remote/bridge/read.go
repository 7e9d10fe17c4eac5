package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/bridge/internal/spool"
)

const (
	restoreAttempts  = 3
	downloadAttempts = 2
	// forever is the wait of a command.
	forever = 1<<63 - 1
)

func (s *store) Open(ctx context.Context, file remote.Entry) (remote.Entry, error) {
	content, err := s.content(ctx, file)
	if err != nil {
		return remote.Entry{}, err
	}
	return file, content.Close()
}

func (s *store) Read(ctx context.Context, file remote.Entry, offset, length int64) (io.ReadCloser, error) {
	content, err := s.content(ctx, file)
	if err != nil {
		return nil, err
	}
	if info, err := content.Stat(); err != nil || info.Size() != file.Size {
		return nil, errors.Join(fmt.Errorf("%w: the local copy of %q has another size", remote.ErrDamaged, file.Path), content.Close())
	}
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(content, offset, length), content}, nil
}

func (s *store) content(ctx context.Context, file remote.Entry) (*os.File, error) {
	var record catalogue.Record
	err := s.view(ctx, func(tx *catalogue.Tx) (err error) {
		record, err = named(tx, file)
		return err
	})
	if err != nil {
		return nil, err
	}
	return s.obtain(ctx, record, s.options.RestoreWait)
}

// obtain opens a local copy, which it restores and downloads if there is none.
// Only the wait for the restore is bounded by patience.
func (s *store) obtain(ctx context.Context, record catalogue.Record, patience time.Duration) (*os.File, error) {
	waiting, stop := context.WithTimeoutCause(ctx, patience,
		fmt.Errorf("%q is %w from dark storage: try again later, or run \"durafs bridge restore\"", record.Path, remote.ErrRestoring))
	defer stop()
	for attempts := 0; ; attempts++ {
		if file, err := s.openLocal(&record); file != nil || err != nil {
			return file, err
		}
		if remote.Speculative(ctx) && !s.look(s.restoreOf(record)).Ready {
			return nil, fmt.Errorf("%q is %w", record.Path, remote.ErrCold)
		}
		err := s.collect(ctx, waiting, record)
		if ended, ok := errors.AsType[restoreEnded](err); ok && attempts+1 >= restoreAttempts {
			return nil, fmt.Errorf("%q: %w", record.Path, ended.error)
		} else if err != nil && !ok {
			return nil, err
		}
	}
}

// openLocal returns nil if the file is in dark storage only. It brings record up to date.
func (s *store) openLocal(record *catalogue.Record) (*os.File, error) {
	if record.Blob != "" {
		file, failure := os.Open(s.staged.Path(record.Blob))
		if failure == nil {
			return file, nil
		}
		err := s.catalogue.View(func(tx *catalogue.Tx) error {
			now, found := tx.Get(record.Key())
			if !found {
				return fmt.Errorf("%q: %w", record.Path, remote.ErrChanged)
			}
			if *record = now; now.Blob != "" {
				return fmt.Errorf("%w: the staged copy of %q: %s", remote.ErrDamaged, now.Path, failure.Error())
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return s.downloads.Open(string(record.Key())), nil
}

// fetch is a download that its readers share, and that outlives them.
type fetch struct {
	done chan struct{}
	err  error
}

func (s *store) collect(ctx, waiting context.Context, record catalogue.Record) error {
	if !remote.Speculative(ctx) {
		if err := s.demand(ctx, record); err != nil {
			return err
		}
	}
	restore, err := s.awaitRestore(waiting, record)
	if err != nil {
		return err
	}
	s.mu.Lock()
	shared, running := s.fetches[record.Key()]
	if !running {
		shared = &fetch{done: make(chan struct{})}
		s.fetches[record.Key()] = shared
	}
	s.mu.Unlock()
	if !running {
		s.background(func() {
			defer close(shared.done)
			shared.err = s.download(s.ctx, restore, record)
			s.mu.Lock()
			defer s.mu.Unlock()
			delete(s.fetches, record.Key())
		})
	}
	if err := s.wait(ctx, shared.done); err != nil {
		return err
	}
	return shared.err
}

func (s *store) download(ctx context.Context, restore *job, record catalogue.Record) error {
	api, err := s.bridge(ctx)
	if err != nil {
		return err
	}
	for range downloadAttempts {
		err = api.Download(ctx, s.look(restore).Ticket, record.Name, func(announced remote.Digests, body io.Reader) error {
			return s.receive(record, announced, body)
		})
		if !errors.Is(err, remote.ErrDamaged) {
			break
		}
	}
	if errors.Is(err, remote.ErrNotFound) {
		return cmp.Or(s.onTurn(ctx, restore, func() error { return s.endRestore(restore, errExpired) }), error(restoreEnded{errExpired}))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if errors.Is(err, remote.ErrDamaged) {
		s.setbacks[record.Key()] = err
	} else if err == nil {
		delete(s.setbacks, record.Key())
	}
	return err
}

// receive keeps a download if it is right. The Bridge's own checksum counts
// only where the catalogue has none, since an ETag can be anything.
func (s *store) receive(record catalogue.Record, announced remote.Digests, body io.Reader) error {
	expected := record.Digests
	if len(expected) == 0 {
		expected = announced
	}
	if len(expected) == 0 {
		s.log.Warn("neither the catalogue nor the Bridge has a checksum; only the size is checked", "path", record.Path)
	}
	blob, err := s.downloads.Dir.Write(io.LimitReader(body, record.Size+1), spool.AlgorithmsOf(expected[:min(1, len(expected))]))
	if err != nil {
		return err
	}
	if blob.Size != record.Size || otm.Contradict(blob.Digests, expected) {
		s.downloads.Dir.Remove(blob.Name)
		return fmt.Errorf("%w: the Bridge sent %q with a wrong checksum or size", remote.ErrDamaged, record.Path)
	}
	s.downloads.Add(string(record.Key()), blob)
	return nil
}
