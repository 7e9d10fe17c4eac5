package crash

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/control"
)

const (
	crowdSize = 32
	// memberVariable makes the test binary one process of the crowd.
	memberVariable = "CROWD_MEMBER"
)

func TestMain(m *testing.M) {
	if number, err := strconv.ParseUint(os.Getenv(memberVariable), 10, 64); err == nil {
		if err := (&member{root: os.Args[1], number: number, random: rand.New(rand.NewPCG(1, number))}).run(); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	os.Exit(m.Run())
}

func TestCrowdOnTwoMounts(t *testing.T) {
	s := rig.MountedSite(t, "--metadata-ttl", "50ms")
	second := s.Space.With("--write-back", "--metadata-ttl", "1s")
	second.CacheDir = s.CacheDir // As two mounts of one user have by default.
	mounts := []*rig.Mount{s.Mount, rig.Mounted(t, second)}
	self, err := os.Executable()
	rig.Must(t, err)
	var crowd []*rig.Process
	for i := range crowdSize {
		crowd = append(crowd, rig.Start(t, []string{fmt.Sprint(memberVariable, "=", i)}, self, mounts[i%2].Dir))
	}
	for _, process := range crowd {
		if result := process.Wait(); result.Code != 0 {
			t.Error(result)
		}
	}

	for _, m := range mounts {
		discardConflicts(t, m)
	}
	for _, id := range s.Disk.IDs() {
		if strings.Contains(id, "sealed") && !isSealed(s.Disk.Get(id).Data) {
			t.Errorf("the item %s is not whole", id)
		}
	}
	for i := range crowdSize {
		s.Space.Want(ownFile(uint64(i)), ownContent(uint64(i), crowdSteps-1))
	}
	for _, m := range mounts {
		wantNoLeaks(t, m)
	}
}

func discardConflicts(t *testing.T, m *rig.Mount) {
	t.Helper()
	client := control.NewClient(m.StateDir)
	rig.Eventually(t, "only conflicts are left, and discarded", func() bool {
		for _, kept := range m.Status().Kept {
			if !strings.HasPrefix(kept.Path, "shared") {
				t.Fatalf("kept, although nobody else wrote it: %+v", kept)
			}
			rig.Must(t, client.Discard(context.Background(), kept.ID))
		}
		return len(m.Journaled()) == 0
	})
}

func wantNoLeaks(t *testing.T, m *rig.Mount) {
	t.Helper()
	rig.Eventually(t, "no staged or cached file is open", func() bool {
		return !slices.ContainsFunc(m.Daemon().Descriptors(), func(open string) bool {
			return strings.HasPrefix(open, filepath.Join(m.StateDir, "journal")) || strings.HasSuffix(open, "(deleted)")
		})
	})
	// Idle connections and the pipes of go-fuse are pooled.
	rig.Eventually(t, "few descriptors are open", func() bool { return len(m.Daemon().Descriptors()) < 250 })
	rig.Eventually(t, "requests have stopped", func() bool {
		before := m.Status().Connection.Requests
		rig.GiveItAMoment()
		return m.Status().Connection.Requests == before
	})

	// At SIGQUIT the Go runtime prints every goroutine.
	m.Daemon().Signal(syscall.SIGQUIT)
	goroutines := slices.DeleteFunc(strings.Split(m.Daemon().Wait().Stderr, "\n\ngoroutine ")[1:], func(stack string) bool {
		return !strings.Contains(stack, "github.com/durafs/durafs/")
	})
	// An idle mount has five, and some work ahead may not have ended yet.
	if len(goroutines) == 0 || len(goroutines) > 20 {
		t.Errorf("%d goroutines run code of durafs:\n%s", len(goroutines), strings.Join(goroutines, "\n\n"))
	}
	t.Log(len(goroutines), "goroutines")
}

// member is one process of the crowd.
type member struct {
	root   string
	number uint64
	random *rand.Rand
}

func ownFile(number uint64) string { return fmt.Sprintf("own/%02d", number) }

func ownContent(number uint64, step int) []byte { return rig.Bytes(number<<32|uint64(step), 2000) }

func (m *member) run() error {
	for step := range crowdSteps {
		// What others do to a shared name may fail a call, but never with EIO.
		err := m.share()
		if errno, _ := errors.AsType[syscall.Errno](err); err != nil && !slices.Contains(lostRaces, errno) {
			return err
		}
		if step%5 == (crowdSteps-1)%5 {
			if err := m.writeOwn(ownContent(m.number, step)); err != nil {
				return err
			}
		}
	}
	return nil
}

var lostRaces = []syscall.Errno{syscall.ENOENT, syscall.ESTALE, syscall.EEXIST, syscall.ENOTEMPTY}

func (m *member) writeOwn(data []byte) error {
	name := filepath.Join(m.root, ownFile(m.number))
	if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(name, data, 0o644)); err != nil {
		return err
	}
	back, err := os.ReadFile(name)
	if err == nil && !bytes.Equal(back, data) {
		return fmt.Errorf("%s does not read as it was written", name)
	}
	return err
}

func (m *member) folder() string { return fmt.Sprintf("%s/shared%d", m.root, m.random.IntN(3)) }

// A sealed file is replaced only by rename, so every reader must find it whole.
func (m *member) sealed() string { return fmt.Sprintf("%s/sealed%d", m.folder(), m.random.IntN(4)) }

func isSealed(data []byte) bool {
	return len(data) >= md5.Size && md5.Sum(data[md5.Size:]) == [md5.Size]byte(data)
}

func (m *member) share() error {
	name, data := m.sealed(), rig.Bytes(m.random.Uint64(), m.random.IntN(300_000))
	switch choice := m.random.IntN(40); {
	case choice < 10:
		sum := md5.Sum(data)
		draft := fmt.Sprintf("%s/.draft.Xy%04d", filepath.Dir(name), m.number)
		if err := errors.Join(os.MkdirAll(filepath.Dir(name), 0o755), os.WriteFile(draft, append(sum[:], data...), 0o644)); err != nil {
			return err
		}
		return os.Rename(draft, name)
	case choice < 22:
		back, err := os.ReadFile(name)
		if err == nil && !isSealed(back) {
			return fmt.Errorf("%s reads as %d bytes that nobody wrote", name, len(back))
		}
		return err
	case choice < 27:
		return os.WriteFile(m.folder()+"/scribbled", data, 0o644)
	case choice < 32:
		entries, err := os.ReadDir(m.folder())
		for _, entry := range entries {
			_, _ = entry.Info()
		}
		return err
	case choice < 35:
		return os.Rename(name, m.sealed())
	case choice < 37:
		return os.Chmod(name, 0o600)
	case choice < 39:
		return os.Remove(name)
	}
	return syscall.Rename(m.folder(), m.folder())
}
