package mount

import (
	"io"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

func TestOddNamesAreTheItemsOwn(t *testing.T) {
	s := rig.MountedSite(t)
	var ids []string
	for _, name := range mountsuite.OddNames {
		rig.WriteFile(t, s.Path(name, name), name)
		ids = append(ids, name+"/"+name)
	}
	s.WantSettled()
	s.Space.WantIDs(ids...)
}

func TestIDsThatAreNoFileNamesHideNothing(t *testing.T) {
	readable := []string{"foo", "foo/bar", "foo.txt", "box/plain", "box/" + strings.Repeat("n", 300), "trailing/"}
	unservable := []string{"box//double", "box/../up", "/rooted"}
	s := rig.NewSite(t)
	for _, id := range slices.Concat(readable, unservable) {
		s.Disk.Put(durastoretest.Item{ID: id, Data: []byte(id)})
	}
	s.Start()

	walk := func() (paths, contents []string, failures int) {
		paths = strings.Split(strings.TrimSpace(s.Sh(`find . -type f 2>&1 | sed -E "s/^find: .(.*).: Input.output error/\1/" | sort || true`)), "\n")
		for _, path := range paths {
			if data, err := os.ReadFile(s.Path(path)); err == nil {
				contents = append(contents, string(data))
			} else {
				rig.WantErrno(t, err, syscall.EIO)
				failures++
			}
		}
		slices.Sort(contents)
		return paths, contents, failures
	}
	paths, contents, failures := walk()
	if slices.Sort(readable); !slices.Equal(contents, readable) || failures != len(unservable) {
		t.Errorf("%q hold %q, and %d fail; want %q and %d", paths, contents, failures, readable, len(unservable))
	}
	s.RemountCold()
	rig.WantFile(t, s.Path("foo?folder/bar"), "foo/bar")
	if again, _, _ := walk(); !slices.Equal(again, paths) {
		t.Errorf("the names were %q, and now are %q", paths, again)
	}
}

func TestEmptyFolderHasAMarkerOnlyWhileEmpty(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	s := rig.MountedSite(t)
	wantMarker := func() {
		t.Helper()
		rig.Eventually(t, "box has a marker alone", func() bool {
			ids := s.Space.IDs()
			return len(ids) == 1 && strings.HasPrefix(ids[0], "box/") && ids[0] != "box/file"
		})
		rig.WantNames(t, rig.Mounted(t, s.Space.Config).Path("box"))
	}
	s.Sh(`mkdir box`)
	wantMarker()

	s.Sh(`echo content > box/file`)
	rig.Eventually(t, "the marker is gone", func() bool { return slices.Equal(s.Space.IDs(), []string{"box/file"}) })
	s.Sh(`rm box/file`)
	wantMarker()

	s.Sh(`rmdir box`)
	s.Unmount()
	s.Space.WantIDs()
}

func TestFolderItemsOfOtherTools(t *testing.T) {
	s := rig.NewSite(t)
	s.Space.Put("box/", nil)
	s.Start()
	rig.WantNames(t, s.Dir, "box")
	rig.WantNames(t, s.Path("box"))
	s.Sh(`rmdir box`)
	s.Space.WantIDs()
}

func TestRmdirAsksTheServer(t *testing.T) {
	rig.WriteModes(t, func(t *testing.T, mode string) {
		s := rig.MountedSite(t, mode, "--metadata-ttl", "1h")
		s.Sh(`mkdir box; ls box`)
		s.Sync()
		s.Space.Put("box/theirs", []byte("theirs"))
		rig.WantErrno(t, syscall.Rmdir(s.Path("box")), syscall.ENOTEMPTY)
		s.Space.Want("box/theirs", []byte("theirs"))
		rig.WantNames(t, s.Path("box"), "theirs")
	})
}

// mountSpaces mounts the whole store, whose root lists the spaces.
func mountSpaces(t *testing.T) *rig.Site {
	s := rig.NewSite(t)
	s.URL = strings.TrimSuffix(s.URL, "/archive")
	s.Start()
	return s
}

func TestSpacesAreFoldersOfTheRoot(t *testing.T) {
	s := mountSpaces(t)
	s.Sh(`mkdir maps; ls maps`)
	rig.WantNames(t, s.Dir, "archive", "maps")
	rig.WantErrno(t, os.Mkdir(s.Path("No Space"), 0o755), syscall.EINVAL)
	rig.WantErrno(t, rig.Second(os.Create(s.Path("file"))), syscall.EPERM, syscall.EINVAL)

	maps := rig.OpenSpace(t, s.Server.URL, "maps", s.User, s.Password)
	maps.Put("theirs", []byte("theirs"))
	rig.WantErrno(t, syscall.Rmdir(s.Path("maps")), syscall.ENOTEMPTY)
	s.WantRequests(rig.Deletes, 0, 0)

	s.Sh(`rm maps/theirs; rmdir maps`)
	s.RemountCold()
	rig.WantNames(t, s.Dir, "archive")
}

func TestMountOfAPrefixStaysBelowIt(t *testing.T) {
	s := rig.NewSite(t)
	for _, id := range []string{"box/inside", "box-next/outside", "outside"} {
		s.Space.Put(id, []byte(id))
	}
	s.URL += "/box"
	s.Start()
	rig.WantNames(t, s.Dir, "inside")
	s.Sh(`echo new > new; rm inside`)
	s.Space.WantIDs("box/new", "box-next/outside", "outside")
	s.WantRequests(faultproxy.PathHas("outside"), 0, 0)
}

func TestFolderOfSeveralPagesIsEmptiedWhileItIsRead(t *testing.T) {
	rig.Slow(t)
	s := rig.NewSite(t, "--write-back", "--metadata-ttl", "100ms")
	s.Seed("box/%04d", 1100, 0)
	s.Start()
	folder, err := os.Open(s.Path("box"))
	rig.Must(t, err)
	defer folder.Close()
	for names, err := folder.Readdirnames(50); err != io.EOF; names, err = folder.Readdirnames(50) {
		rig.Must(t, err)
		for _, name := range names {
			rig.Must(t, os.Remove(s.Path("box", name)))
		}
	}
	rig.Must(t, os.Remove(s.Path("box")))
	s.WantSettled()
	s.Space.WantIDs()
}

// Open files and working folders must outlive what the mount knows of their names.
func TestWorkingFolderSurvivesChangesAroundIt(t *testing.T) {
	s := rig.NewSite(t, "--metadata-ttl", "1ms")
	s.Space.Put("box/inner/file", []byte("first"))
	s.Start()
	shell := s.StartShell(`cd box/inner; cat file; read -r; cat file; mv ../../box ../../crate; echo new > new; ls`)
	rig.Eventually(t, "the shell is inside", func() bool { return shell.Output() != "" })
	s.Space.Put("box/inner/file", []byte("second"))
	rig.PassShortTTL()
	shell.Input([]byte("\n"))
	if got := shell.Wait().OK(); got != "firstsecondfile\nnew\n" {
		t.Errorf("the shell printed %q", got)
	}
	s.Space.WantIDs("crate/inner/file", "crate/inner/new")
}
