package storetest

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"io"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/remote"
)

// patience is long enough for any healthy call on a slow machine.
const patience = 3 * time.Minute

// tree is the folder of one case, as one client sees it. Its methods take
// paths below that folder.
type tree struct {
	*testing.T
	Options
	ctx    context.Context
	config remote.Config
	folder string
	relay  *relay
	store  remote.Store
}

func newTree(t *testing.T, options Options) *tree {
	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	t.Cleanup(cancel)
	tr := &tree{T: t, Options: options, ctx: ctx}
	tr.config, tr.folder = options.Fresh(t)
	tr.relay, tr.config.URL = startRelay(t, tr.config.URL)
	tr.config.Timeout = patience
	tr.start()
	return tr
}

// start connects a Store with a state folder of its own.
func (t *tree) start() {
	t.config.StateDir = path.Join(t.TempDir(), "state")
	t.Cleanup(func() { t.replaceStore(nil) })
	t.restart()
}

// restart is a later process with the same state folder.
func (t *tree) restart() {
	t.Helper()
	t.replaceStore(&t.config)
	t.must("Connect", t.store.Connect(t.ctx))
}

// replaceStore closes the Store, and makes another unless config is nil.
func (t *tree) replaceStore(config *remote.Config) {
	t.Helper()
	if old := t.store; old != nil {
		t.store = nil
		t.must("Close", old.Close())
	}
	if config != nil {
		store, err := t.New(*config)
		t.must("New", err)
		t.store = store
	}
}

func (t *tree) settles() bool {
	_, ok := t.store.(remote.Settler)
	return ok
}

// namesAreLocal is set where only the state folder knows the tree.
func (t *tree) namesAreLocal() bool { return t.ByContent || t.settles() }

// otherClient is a second user of the folder, where there can be one.
func (t *tree) otherClient() *tree {
	if t.namesAreLocal() {
		return t
	}
	other := *t
	other.store = nil
	other.start()
	return &other
}

func (t *tree) settle() error {
	if settler, ok := t.store.(remote.Settler); ok {
		return settler.Settle(t.ctx, t.folder)
	}
	return nil
}

func (t *tree) path(name string) string {
	if t.folder == "" || name == "" {
		return t.folder + name
	}
	return t.folder + "/" + name
}

func (t *tree) must(what string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", what, err)
	}
}

// wantError takes nil in wanted for success.
func (t *tree) wantError(what string, err error, wanted ...error) {
	t.Helper()
	if !slices.ContainsFunc(wanted, func(want error) bool { return errors.Is(err, want) }) {
		t.Fatalf("%s: got the error %v, want one of %v", what, err, wanted)
	}
}

// refusals are the errors of a call that asks for what a Store can never do.
var refusals = []error{errors.ErrUnsupported, remote.ErrRefused, remote.ErrInvalid, remote.ErrNameTooLong}

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(data)
	return data
}

func digest(algorithm remote.Algorithm, data []byte) remote.Digest {
	hash := algorithm.New()
	hash.Write(data)
	return remote.Digest{Algorithm: algorithm, Hex: hex.EncodeToString(hash.Sum(nil))}
}

func (t *tree) content(data string) remote.Content {
	content := remote.Content{ReaderAt: strings.NewReader(data), Size: int64(len(data))}
	for _, algorithm := range t.store.Traits().Digests {
		content.Digests = append(content.Digests, digest(algorithm, []byte(data)))
	}
	return content
}

func (t *tree) target(name string, base *remote.Entry) remote.Target {
	return remote.Target{Path: t.path(name), Base: base}
}

// put creates a file, or replaces base.
func (t *tree) put(name, data string, base *remote.Entry) remote.Entry {
	t.Helper()
	return t.putTo(t.target(name, base), data)
}

func (t *tree) putTo(to remote.Target, data string) remote.Entry {
	t.Helper()
	plan := remote.Plan{Path: to.Path, Kind: remote.File, Size: int64(len(data)), Attributes: to.Attributes, Base: to.Base}
	t.must("Check "+to.Path, t.store.Check(t.ctx, plan))
	entry, err := t.store.Put(t.ctx, to, t.content(data))
	t.must("Put "+to.Path, err)
	t.wantDescribes("Put", entry, to.Path, data)
	return entry
}

func (t *tree) makeFolder(name string) remote.Entry {
	t.Helper()
	t.must("Check "+name, t.store.Check(t.ctx, remote.Plan{Path: t.path(name), Kind: remote.Folder}))
	entry, err := t.store.MakeFolder(t.ctx, t.path(name))
	t.must("MakeFolder "+name, err)
	if entry.Path != t.path(name) || entry.Kind != remote.Folder {
		t.Fatalf("MakeFolder %s gave %+v", name, entry)
	}
	return entry
}

func (t *tree) stat(name string) remote.Entry {
	t.Helper()
	entry, err := t.store.Stat(t.ctx, t.path(name), remote.Unknown)
	t.must("Stat "+name, err)
	if entry.Path != t.path(name) || !entry.Described {
		t.Fatalf("Stat %q gave %+v", name, entry)
	}
	return entry
}

// read opens file as a mount would, and waits for a restore.
func (t *tree) read(file remote.Entry, offset, length int64) ([]byte, error) {
	for opener, needed := t.store.(remote.Opener); needed; {
		opened, err := opener.Open(t.ctx, file)
		if needed = errors.Is(err, remote.ErrRestoring) && t.ctx.Err() == nil; needed {
			time.Sleep(50 * time.Millisecond)
		} else if file = opened; err != nil {
			return nil, err
		}
	}
	body, err := t.store.Read(t.ctx, file, offset, length)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(body)
	return data, errors.Join(err, body.Close())
}

func (t *tree) wantRead(file remote.Entry, offset int, want string) {
	t.Helper()
	if want == "" {
		return
	}
	got, err := t.read(file, int64(offset), int64(len(want)))
	if err != nil || !bytes.Equal(got, []byte(want)) {
		t.Fatalf("Read %q at %d: got %d bytes %.40q and the error %v, want %d bytes %.40q", file.Path, offset, len(got), got, err, len(want), want)
	}
}

func (t *tree) wantDescribes(what string, entry remote.Entry, path, data string) {
	t.Helper()
	if entry.Path != path || entry.Kind != remote.File || !entry.Described || entry.Size != int64(len(data)) ||
		entry.Version == "" || len(entry.Digests) == 0 {
		t.Fatalf("%s gave %+v, want the file %q of %d bytes, described, with a version and a digest", what, entry, path, len(data))
	}
	for _, got := range entry.Digests {
		if want := digest(got.Algorithm, []byte(data)); got != want {
			t.Fatalf("%s %q gave the digest %v, want %v", what, path, got, want)
		}
	}
}

func (t *tree) wantFile(name, data string) remote.Entry {
	t.Helper()
	entry := t.stat(name)
	t.wantDescribes("Stat", entry, t.path(name), data)
	t.wantRead(entry, 0, data)
	return entry
}

func (t *tree) wantGone(name string) {
	t.Helper()
	_, err := t.store.Stat(t.ctx, t.path(name), remote.Unknown)
	t.wantError("Stat "+name, err, remote.ErrNotFound)
}

// list gives the children by name, with a slash after each folder.
func (t *tree) list(folder string) (map[string]remote.Entry, error) {
	children := map[string]remote.Entry{}
	err := t.store.List(t.ctx, t.path(folder), func(child remote.Entry) error {
		parent, name := path.Split(child.Path)
		if child.Kind == remote.Folder {
			name += "/"
		}
		if _, twice := children[name]; twice || strings.TrimSuffix(parent, "/") != t.path(folder) || child.Kind == remote.Unknown {
			t.Errorf("List %q gave %+v, which is a repeat, no child, or of no kind", folder, child)
		}
		if _, err := hex.DecodeString(name); !t.ByContent || err != nil || len(name) < 32 {
			children[name] = child
		}
		return nil
	})
	return children, err
}

func (t *tree) wantList(folder string, names ...string) map[string]remote.Entry {
	t.Helper()
	children, err := t.list(folder)
	t.must("List "+folder, err)
	var got []string
	for name := range children {
		got = append(got, name)
	}
	slices.Sort(got)
	if want := slices.Sorted(slices.Values(names)); !slices.Equal(got, want) {
		t.Fatalf("List %q gave %q, want %q", folder, got, want)
	}
	return children
}
