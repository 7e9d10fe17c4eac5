package embeddedstore

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/durafs/durafs/internal/durastore/disk"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud"
)

func newStore(t *testing.T, dir string, options duracloud.Options) remote.Store {
	t.Helper()
	s, err := New(dir, remote.Config{StateDir: t.TempDir()}, func(config remote.Config) (remote.Store, error) {
		return duracloud.New(config, options)
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return s
}

func TestHidesNoAbilityOfTheClient(t *testing.T) {
	wrapped := newStore(t, t.TempDir(), duracloud.Options{}).(*store)
	for method := range reflect.TypeOf(wrapped.client).Methods() {
		if _, kept := reflect.TypeOf(wrapped).MethodByName(method.Name); !kept {
			t.Errorf("the type client lacks %s", method.Name)
		}
	}
}

func TestLocationNamesTheTreeAndNotThePort(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "store")
	location := func(dir string, options duracloud.Options) string { return newStore(t, dir, options).Traits().Location }
	first := location(dir, duracloud.Options{})
	if again := location(dir, duracloud.Options{}); again != first {
		t.Errorf("one store is at %s and at %s", first, again)
	}
	for _, other := range []string{
		location(dir+"2", duracloud.Options{}), location(dir, duracloud.Options{AllStores: true}), location(dir, duracloud.Options{RawChunks: true}),
	} {
		if other == first {
			t.Errorf("two trees are at %s", first)
		}
	}
	if _, err := os.Stat(dir); !os.IsNotExist(err) {
		t.Errorf("before Connect the folder gives %v", err)
	}
}

func TestOneStoreAtATimeHasTheFolder(t *testing.T) {
	dir := t.TempDir()
	first, second := newStore(t, dir, duracloud.Options{}), newStore(t, dir, duracloud.Options{})
	if err := errors.Join(first.Connect(t.Context()), first.Connect(t.Context())); err != nil {
		t.Fatal(err)
	}
	if _, err := first.MakeFolder(t.Context(), "archive/maps"); err != nil {
		t.Fatal(err)
	}
	if err := second.Connect(t.Context()); !errors.Is(err, disk.ErrInUse) {
		t.Errorf("a second Connect gave %v", err)
	}
	if err := errors.Join(first.Close(), second.Connect(t.Context())); err != nil {
		t.Fatal(err)
	}
	if _, err := second.Stat(t.Context(), "archive/maps", remote.Unknown); err != nil {
		t.Error(err)
	}
}
