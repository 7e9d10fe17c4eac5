// Package vfs is the filesystem, without FUSE: the tree of what is known of the
// repository, and the changes that programs make to it.
//
// A node is one file or folder as the kernel knows it. A file's node keeps one
// content for life, but for what this mount writes to it: when another client
// changes the item, the node goes stale and a new one takes its name. So no
// open file, and no page that the kernel keeps, mixes two versions.
//
// What is known of a name carries the time at which the repository showed it.
// Newer knowledge wins, and what this mount has yet to store wins over all.
//
// Lock order: a hold (see hold.go), then the outbox, then FS.mu. FS.mu guards
// all nodes, listings, drafts and handles, and is never held across a request.
// A method that needs it says "under mu".
package vfs

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/durafs/durafs/internal/cache"
	"github.com/durafs/durafs/internal/journal"
	"github.com/durafs/durafs/internal/localattr"
	"github.com/durafs/durafs/internal/outbox"
	"github.com/durafs/durafs/internal/pathdb"
	"github.com/durafs/durafs/internal/pins"
	"github.com/durafs/durafs/internal/transfer"
	"github.com/durafs/durafs/remote"
)

// Options are those of fusefs.Options, with the same defaults.
type Options struct {
	CacheDir, StateDir              string
	CacheSize                       int64
	WriteBack, ReadOnly, AppendOnly bool
	MetadataTTL, Timeout            time.Duration
	UID, GID, Umask                 remote.Optional
	Logger                          *slog.Logger

	// Offline opens the state directory, read-only, and makes no request.
	Offline bool
	// MountPoint is for the status.
	MountPoint string
	// Invalidate makes the kernel ask for a node's attributes again. It may not block.
	Invalidate func(node uint64)
}

func (o *Options) complete() (err error) {
	if o.CacheDir == "" || o.StateDir == "" {
		return errors.New("a mount needs a cache directory and a state directory")
	}
	o.CacheSize = cmp.Or(o.CacheSize, 10<<30)
	o.MetadataTTL = max(cmp.Or(o.MetadataTTL, time.Minute), 0)
	o.Timeout = cmp.Or(o.Timeout, time.Minute)
	o.UID = cmp.Or(o.UID, given(uint32(os.Geteuid())))
	o.GID = cmp.Or(o.GID, given(uint32(os.Getegid())))
	o.Umask = cmp.Or(o.Umask, given(0o022))
	o.Logger = cmp.Or(o.Logger, slog.Default())
	if o.Invalidate == nil {
		o.Invalidate = func(uint64) {}
	}
	o.StateDir, err = filepath.Abs(o.StateDir)
	return err
}

// FS is one mounted tree. It is safe for concurrent use.
type FS struct {
	options Options
	store   remote.Store
	log     *slog.Logger
	started time.Time

	journal *journal.Journal
	db      *pathdb.DB
	locals  localattr.Table
	cache   *cache.Cache
	pins    *pins.Pins
	outbox  *outbox.Outbox
	fixity  func(remote.Entry) (string, bool)
	// closers are what Open has opened, in order.
	closers []io.Closer

	// ctx carries requests that must outlive the call that asked for them.
	ctx        context.Context
	stop       context.CancelFunc
	background sync.WaitGroup

	mu     sync.Mutex
	root   *node
	nodes  map[uint64]*node
	inodes map[uint64]struct{}
	lastID uint64
	// clock orders nodes by their last use, and growth is the memory taken since
	// the last eviction.
	clock  uint64
	growth int
	// unfinished holds the drafts that are still being written.
	unfinished map[*draft]struct{}
	// freed fires when a hold ends, or a draft is handed on.
	freed     signal
	walk      walk
	outage    outage
	drained   drain
	finishing sync.Once
}

// Open locks the state directory, connects, and goes on with what an earlier
// process left to store. It never closes store.
func Open(ctx context.Context, store remote.Store, options Options) (*FS, error) {
	if err := options.complete(); err != nil {
		return nil, err
	}
	fs := &FS{
		options: options, store: store, log: options.Logger, started: time.Now(),
		nodes: map[uint64]*node{}, inodes: map[uint64]struct{}{}, unfinished: map[*draft]struct{}{},
	}
	fs.ctx, fs.stop = context.WithCancel(context.Background())
	records, err := fs.openLocal()
	if err == nil {
		err = fs.connect(ctx, records)
	}
	if err != nil {
		fs.stop()
		return nil, errors.Join(err, fs.closeLocal())
	}
	fs.replay(ctx, records)
	return fs, nil
}

func (fs *FS) openLocal() (records []journal.Record, err error) {
	stateDir, location := fs.options.StateDir, fs.store.Traits().Location
	if fs.journal, records, err = journal.Open(stateDir, location); err != nil {
		return nil, err
	}
	fs.closers = append(fs.closers, fs.journal)
	if fs.db, err = pathdb.Open(filepath.Join(stateDir, "paths.db"), location, fs.log); err != nil {
		return nil, err
	}
	fs.closers = append(fs.closers, fs.db)
	fs.locals = localattr.New(fs.db)
	if fs.cache, err = cache.New(fs.store, cache.Options{Dir: fs.options.CacheDir, Size: fs.options.CacheSize, Logger: fs.log}); err != nil {
		return nil, err
	}
	fs.closers = append(fs.closers, fs.cache)
	if fs.pins, err = pins.Open(fs.store, fs.cache, fs.db, fs.log); err != nil {
		return nil, err
	}
	carrier, err := transfer.New(fs.store, fs.cache, filepath.Join(stateDir, "scratch"))
	fs.outbox = outbox.New(fs.store, fs.journal, carrier, fs.log)
	return records, err
}

func (fs *FS) closeLocal() error {
	var failures []error
	for _, closer := range slices.Backward(fs.closers) {
		failures = append(failures, closer.Close())
	}
	return errors.Join(failures...)
}

// connect puts up with an outage if there is something to do in one.
func (fs *FS) connect(ctx context.Context, records []journal.Record) error {
	if fs.options.Offline {
		fs.options.ReadOnly = true
		fs.root = fs.newNode(nil, "", remote.Folder, &slot{stored: &remote.Entry{Kind: remote.Folder}})
		return nil
	}
	err := fs.store.Connect(ctx)
	queued := slices.ContainsFunc(records, func(r journal.Record) bool { return r.State == journal.Queued })
	settler, settles := fs.store.(remote.Settler)
	useful := queued || len(fs.pins.Roots()) > 0 || settles && len(settler.Unsettled()) > 0
	if err != nil && (!errors.Is(err, remote.ErrUnavailable) || !useful) {
		return err
	}
	traits := fs.store.Traits()
	root := remote.Entry{Kind: remote.Folder}
	if err != nil {
		fs.log.Warn("starting offline, with pinned and queued files only", "error", err)
	} else if traits.FolderStat {
		if root, err = fs.store.Stat(ctx, "", remote.Folder); err != nil {
			return err
		}
	}
	fs.options.ReadOnly = fs.options.ReadOnly || traits.ReadOnly
	if settles && !fs.options.ReadOnly {
		fs.options.WriteBack = true
		fs.log.Warn(`this repository is always write-back: a file is safe there once "durafs sync" returns`)
	}
	fs.root = fs.newNode(nil, "", remote.Folder, &slot{stored: &root})
	fs.root.local = fs.savedAttributes(root)
	return nil
}

// ShowFixity has user.durafs.fixity answered by last. Call it before any use.
func (fs *FS) ShowFixity(last func(remote.Entry) (string, bool)) {
	fs.fixity = last
}

// ReadOnly reports whether the options or the repository forbid all writing.
func (fs *FS) ReadOnly() bool {
	return fs.options.ReadOnly
}

// StateDir is an absolute path.
func (fs *FS) StateDir() string {
	return fs.options.StateDir
}

// Finish stores what is pending, for the last time. No program may have a call
// under way.
func (fs *FS) Finish(ctx context.Context) {
	fs.finishing.Do(func() {
		fs.endWriting()
		_ = fs.Drain(ctx) // Close tells what is left.
	})
}

// Close calls Finish, and fails with a [Leftover] if anything is not stored.
func (fs *FS) Close(ctx context.Context) error {
	fs.Finish(ctx)
	fs.outbox.Close()
	left := fs.leftOver("", fs.drained.failure)

	brief, cancel := context.WithTimeout(ctx, fs.options.Timeout)
	defer cancel()
	fs.pins.Close(brief)
	fs.mu.Lock()
	fs.stop()
	fs.mu.Unlock()
	fs.background.Wait()
	return errors.Join(left, fs.closeLocal())
}

// spawn runs work in the background, under mu. It reports false once closed.
func (fs *FS) spawn(work func()) bool {
	if fs.ctx.Err() != nil {
		return false
	}
	fs.background.Go(work)
	return true
}

// locked runs do under mu.
func (fs *FS) locked(do func()) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	do()
}

// unlocked lets go of mu while do runs.
func (fs *FS) unlocked(do func()) {
	fs.mu.Unlock()
	defer fs.mu.Lock()
	do()
}
