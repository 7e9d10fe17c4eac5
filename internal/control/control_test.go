package control

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/moby/sys/mountinfo"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// oddPath is not UTF-8.
const oddPath = "maps/caf\xe9\n.tif"

var someStatus = Status{PID: 7, Kept: []Transfer{{ID: "a1", Path: oddPath, Size: 3}}}

type fakeMount struct {
	Mount
	// syncing has a word when a Sync starts, and another when it is cancelled.
	syncing chan string
}

func (fakeMount) Status() Status { return someStatus }

func (m fakeMount) Sync(ctx context.Context, _ string) error {
	m.syncing <- "started"
	<-ctx.Done()
	m.syncing <- "cancelled"
	return ctx.Err()
}

func (fakeMount) Pin(_ context.Context, path string, progress func(Progress)) error {
	progress(Progress{Files: 1})
	progress(Progress{Files: 2})
	return errors.New("no room for " + path)
}

// serve uses a directory whose name is too long for a socket's address.
func serve(t *testing.T) (fakeMount, *Server, *Client) {
	t.Helper()
	dir := filepath.Join(t.TempDir(), strings.Repeat("long", 40))
	// The file stands for the socket of a mount that was killed.
	if err := errors.Join(os.Mkdir(dir, 0o700), os.WriteFile(filepath.Join(dir, socketName), nil, 0o666)); err != nil {
		t.Fatal(err)
	}
	mount := fakeMount{syncing: make(chan string, 2)}
	server, err := Listen(dir, mount)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	return mount, server, NewClient(dir)
}

func TestAnswersEventsAndErrorsArriveUnchanged(t *testing.T) {
	_, server, client := serve(t)
	status, err := client.Status(t.Context())
	if diff := cmp.Diff(someStatus, status); diff != "" || err != nil {
		t.Error(diff, err)
	}
	var files []int64
	err = client.Pin(t.Context(), oddPath, func(p Progress) { files = append(files, p.Files) })
	if err == nil || err.Error() != "no room for "+oddPath || !slices.Equal(files, []int64{1, 2}) {
		t.Errorf("got %v and %v", files, err)
	}
	if info, err := os.Stat(server.socket); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the socket is %v, %v", info, err)
	}
}

func TestHangingUpCancelsTheWork(t *testing.T) {
	mount, _, client := serve(t)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-mount.syncing
		cancel()
	}()
	if err := client.Sync(ctx, ""); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	<-mount.syncing
}

func TestASyncThatTheMountOutlivesIsNoSuccess(t *testing.T) {
	mount, server, client := serve(t)
	result := make(chan error)
	go func() { result <- client.Sync(t.Context(), "") }()
	<-mount.syncing
	if err := server.Close(); err != nil {
		t.Error(err)
	}
	if <-result == nil {
		t.Error("the sync succeeded")
	}
	if _, err := client.Status(t.Context()); !errors.Is(err, ErrNotRunning) {
		t.Errorf("after Close: %v", err)
	}
}

func TestAnUnknownRouteAsksForANewMount(t *testing.T) {
	_, _, client := serve(t)
	err := Route[string, string]("/v9/later").Call(t.Context(), client, "", nil)
	if err == nil || !strings.Contains(err.Error(), "another version of durafs") {
		t.Errorf("got %v", err)
	}
}

func TestPlaceIsInTheInnermostMount(t *testing.T) {
	mounts := []*mountinfo.Info{
		{Mountpoint: "/", FSType: "ext4", Root: "/"},
		{Mountpoint: "/mnt/lib", FSType: fileSystemType, Root: "/"},
		{Mountpoint: "/mnt/lib/scratch", FSType: "tmpfs", Root: "/"},
		{Mountpoint: "/srv/maps", FSType: fileSystemType, Root: "/maps"},
		{Mountpoint: "/mnt/covered", FSType: fileSystemType, Root: "/"},
		{Mountpoint: "/mnt/covered", FSType: "tmpfs", Root: "/"},
	}
	for name, want := range map[string]Place{
		"/mnt/lib":           {"/mnt/lib", "", true},
		"/mnt/lib/maps/a":    {"/mnt/lib", "maps/a", false},
		"/srv/maps":          {"/srv/maps", "maps", true},
		"/srv/maps/a":        {"/srv/maps", "maps/a", false},
		"/mnt/library":       {},
		"/mnt/lib/scratch/a": {},
		"/mnt/covered":       {},
	} {
		if got, _ := placeIn(mounts, name); got != want {
			t.Errorf("%s: got %+v, want %+v", name, got, want)
		}
	}
}
