package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/gateway"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/bridge/internal/spool"
	"github.com/durafs/durafs/remote/internal/httpx"
)

var _ interface {
	remote.Store
	remote.Settler
	remote.Opener
	remote.Mover
	remote.BulkRemover
	remote.FactFinder
	bridgejobs.Operator
} = (*store)(nil)

type store struct {
	config  remote.Config
	options Options
	client  *httpx.Client
	log     *slog.Logger

	// ctx ends at Close, which then waits for workers.
	ctx     context.Context
	cancel  context.CancelFunc
	workers sync.WaitGroup

	// open sets the fields of this group, once.
	open      func() error
	catalogue *catalogue.Catalogue
	gateway   *gateway.Server
	callback  otm.Callback
	staged    spool.Dir
	downloads spool.Downloads
	// batching is signalled when a file is staged or removed.
	batching chan struct{}
	// restoring lets one caller at a time choose the files of new restores.
	restoring   sync.Mutex
	bytesPulled atomic.Int64

	mu     sync.Mutex
	opened bool
	// complete says that the catalogue has been compared with the Bridge at least once.
	complete bool
	api      otm.Bridge
	jobs     map[string]*job
	// changed is closed and replaced whenever a job changes.
	changed chan struct{}
	batch   batchSize
	// restores has the restore that covers a file, and setbacks why its last
	// restore or purge failed.
	restores  map[catalogue.Key]*job
	setbacks  map[catalogue.Key]error
	gathering *gathering
	lastMiss  miss
	fetches   map[catalogue.Key]*fetch
	// pulled has the deposits for which the Bridge has called back.
	pulled map[string]bool
}

func newStore(config remote.Config, options Options, client *httpx.Client) *store {
	s := &store{
		config: config, options: options, client: client, log: client.Logger(),
		staged:    spool.Dir(filepath.Join(config.StateDir, "staged")),
		downloads: spool.Downloads{Dir: spool.Dir(filepath.Join(config.StateDir, "restored"))},
		batching:  make(chan struct{}, 1),
		jobs:      map[string]*job{},
		changed:   make(chan struct{}),
		restores:  map[catalogue.Key]*job{},
		setbacks:  map[catalogue.Key]error{},
		fetches:   map[catalogue.Key]*fetch{},
		pulled:    map[string]bool{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.open = sync.OnceValue(s.openState)
	return s
}

func (s *store) Traits() remote.Traits {
	return remote.Traits{
		Type:        "bridge",
		Location:    s.location(),
		Connections: s.client.Connections(),
		Digests:     []remote.Algorithm{cmp.Or(s.options.Checksum, otm.Algorithms[0])},
		ReadOnly:    s.config.ReadOnly,
		FileStat:    true, FolderStat: true, FolderXattrs: true,
	}
}

func (s *store) location() string {
	base := s.client.Base()
	base.RawQuery = ""
	return base.String()
}

// Link counts pulls too, so that a long one is not taken for a standstill.
func (s *store) Link() remote.Link {
	link := s.client.Link()
	link.BytesSent += s.bytesPulled.Load()
	return link
}

func (s *store) Connect(ctx context.Context) error {
	if err := s.open(); err != nil {
		return err
	}
	if _, err := s.bridge(httpx.Connecting(ctx)); err != nil {
		return err
	}
	return s.catchUp(ctx, true)
}

// bridge connects on first use.
func (s *store) bridge(ctx context.Context) (otm.Bridge, error) {
	if api := locked(s, func() otm.Bridge { return s.api }); api != nil {
		return api, nil
	}
	api, err := otm.Connect(ctx, s.client, s.options.Dialect)
	if err != nil {
		return nil, err
	}
	about := api.About()
	if len(about.Checksums) == 0 || s.options.Checksum != "" && !slices.Contains(about.Checksums, s.options.Checksum) {
		return nil, fmt.Errorf("--checksum: of the types that durafs knows, this Bridge takes only %v", about.Checksums)
	}
	// The version call may be open to all, so it proves no login.
	if _, err := api.Deposits(ctx); errors.Is(err, remote.ErrLogin) || errors.Is(err, remote.ErrUnavailable) {
		return nil, err
	}
	if err := s.catalogue.Update(func(tx *catalogue.Tx) error { return s.claim(tx, about.Dialect) }); err != nil {
		return nil, err
	}
	if s.gateway != nil {
		if err := s.register(ctx, api); err != nil {
			return nil, err
		}
	}
	s.change(func() { s.api = api })
	return api, nil
}

// claim ties the catalogue to one account and dialect, since its names mean nothing elsewhere.
func (s *store) claim(tx *catalogue.Tx, dialect string) error {
	account := fmt.Sprintf("user %q in the %s dialect", s.config.User, dialect)
	if owner := tx.Setting("account"); owner != "" && owner != account {
		for range tx.Below("") {
			return fmt.Errorf("the catalogue in %s is of %s, not of %s: use another --state-dir", s.config.StateDir, owner, account)
		}
	}
	tx.SetSetting("account", account)
	return nil
}

// ready makes sure that the catalogue can answer for the Bridge.
func (s *store) ready(ctx context.Context) error {
	if err := s.open(); err != nil || locked(s, func() bool { return s.complete }) {
		return err
	}
	return s.catchUp(ctx, false)
}

func (s *store) view(ctx context.Context, read func(*catalogue.Tx) error) error {
	if err := cmp.Or(ctx.Err(), s.ready(ctx)); err != nil {
		return err
	}
	return s.catalogue.View(read)
}

func (s *store) update(ctx context.Context, write func(*catalogue.Tx) error) error {
	if s.config.ReadOnly {
		return remote.ErrReadOnly
	}
	if err := cmp.Or(ctx.Err(), s.ready(ctx)); err != nil {
		return err
	}
	return s.catalogue.Update(write)
}

func (s *store) openState() (err error) {
	if s.config.StateDir == "" {
		return errors.New("a Bridge needs a state directory")
	}
	if err := cmp.Or(s.ctx.Err(), os.MkdirAll(s.config.StateDir, 0o700)); err != nil {
		return err
	}
	if s.catalogue, err = catalogue.Open(filepath.Join(s.config.StateDir, "catalogue.db")); err != nil {
		return err
	}
	var jobs []catalogue.Job
	err = s.catalogue.Update(func(tx *catalogue.Tx) error {
		jobs = tx.Jobs()
		complete := tx.Setting(completeSetting) != ""
		s.change(func() { s.complete = complete })
		return s.prepareCallback(tx)
	})
	if err == nil {
		err = cmp.Or(s.sweep(), s.syncStateDir())
	}
	if err == nil {
		err = s.startGateway()
	}
	if err != nil {
		return errors.Join(err, s.catalogue.Close())
	}
	s.change(func() { s.opened = true })
	for _, job := range jobs {
		s.start(job)
	}
	s.background(s.runBatches)
	s.background(s.runUpkeep)
	s.noteChange(0)
	return nil
}

// syncStateDir makes the names of the catalogue and the staged folder outlive a power cut.
func (s *store) syncStateDir() error {
	dir := filepath.Clean(s.config.StateDir)
	if err := spool.Dir(filepath.Dir(dir)).Sync(filepath.Base(dir)); !errors.Is(err, os.ErrPermission) {
		return err
	}
	return nil
}

// sweep removes what a crash left between a file and its record.
func (s *store) sweep() error {
	keep := map[string]bool{}
	err := s.catalogue.View(func(tx *catalogue.Tx) error {
		for record := range tx.Active("") {
			keep[record.Blob] = true
		}
		return nil
	})
	if err != nil {
		return err
	}
	// Nothing is staged before the catalogue is complete, so these are from a lost one.
	if left, _ := os.ReadDir(string(s.staged)); len(left) > 0 && !locked(s, func() bool { return s.complete }) {
		aside := string(s.staged) + "-" + time.Now().UTC().Format(otm.StampLayout)
		if err := os.Rename(string(s.staged), aside); err != nil {
			return err
		}
		s.log.Error("staged files have lost their catalogue, and may not be preserved", "files", len(left), "kept_in", aside)
	}
	return errors.Join(s.staged.Sweep(keep), s.downloads.Dir.Sweep(nil))
}

func (s *store) Close() error {
	s.change(s.cancel)
	s.workers.Wait()
	defer s.client.Close()
	var wasOpen bool
	s.change(func() { wasOpen, s.opened = s.opened, false })
	if !wasOpen {
		return nil
	}
	var err error
	if s.gateway != nil {
		err = s.gateway.Close()
	}
	return errors.Join(err, s.downloads.Dir.Sweep(nil), s.catalogue.Close())
}
