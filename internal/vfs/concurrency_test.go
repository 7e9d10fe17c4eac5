package vfs

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// player changes its own folder at random, and checks it against a model.
type player struct {
	*harness
	random *rand.Rand
	home   string
	// folder is the present name of the one subfolder, and files are by their
	// path with "@" for that.
	folder string
	files  map[string]string
}

func (p *player) path(key string) string {
	return p.home + "/" + strings.Replace(key, "@", p.folder, 1)
}

func (p *player) pick() string {
	keys := []string{"a", "b", ".a.Tmp123", "@/a", "@/b"}
	return keys[p.random.IntN(len(keys))]
}

func (p *player) play(step int) error {
	key, text := p.pick(), strings.Repeat(fmt.Sprint(step, ";"), p.random.IntN(3))
	content, exists := p.files[key]
	switch choice := p.random.IntN(16); {
	case choice < 4:
		p.files[key] = text
		return p.write(p.path(key), text, syscall.O_TRUNC)
	case choice < 6:
		p.files[key] += text
		return p.write(p.path(key), text, 0)
	case choice < 8 && exists:
		delete(p.files, key)
		return p.unlink(p.path(key))
	case choice < 11 && exists:
		to := p.pick()
		delete(p.files, key)
		p.files[to] = content
		return p.rename(p.path(key), p.path(to))
	case choice == 11:
		from := p.path("@")
		p.folder = fmt.Sprint("folder", step)
		return p.rename(from, p.path("@"))
	case choice == 12:
		return p.checkNames()
	}
	got, err := p.read(p.path(key))
	if got != content || errors.Is(err, syscall.ENOENT) == exists || exists && err != nil {
		return fmt.Errorf("%s reads %q, %w; want %q, exists %v", p.path(key), got, err, content, exists)
	}
	return nil
}

func (p *player) checkNames() error {
	want := slices.DeleteFunc(slices.Collect(maps.Keys(p.files)), func(key string) bool { return key[0] == '@' })
	want = slices.Sorted(slices.Values(append(want, p.folder)))
	got, err := p.names(p.home)
	if err == nil && !slices.Equal(got, want) {
		return fmt.Errorf("%s lists %q, want %q", p.home, got, want)
	}
	return err
}

func TestEvictionNeverShowsAnOldState(t *testing.T) {
	for _, writeBack := range []bool{false, true} {
		t.Run(fmt.Sprint("write-back=", writeBack), func(t *testing.T) {
			h := newHarness(t, Options{WriteBack: writeBack})
			var players sync.WaitGroup
			want := make([]*player, 4)
			for i := range want {
				p := &player{h, rand.New(rand.NewPCG(uint64(i), 7)), fmt.Sprint("home", i), "folder", map[string]string{}}
				want[i] = p
				h.must(errors.Join(h.mkdir(p.home), h.mkdir(p.path("@"))))
				players.Go(func() {
					for step := range 150 {
						if err := p.play(step); err != nil {
							t.Errorf("%s, step %d: %v", p.home, step, err)
							return
						}
						if p.random.IntN(4) == 0 {
							h.locked(func() { h.evict(0) })
							time.Sleep(time.Duration(p.random.IntN(30)) * time.Millisecond) // Lets some uploads start.
						}
					}
				})
			}
			players.Wait()
			h.must(h.close())
			files := map[string]string{}
			for _, p := range want {
				for key, text := range p.files {
					files[p.path(key)] = text
				}
			}
			if diff := cmp.Diff(files, h.stored()); diff != "" {
				t.Error(diff)
			}
			h.wantEmptyJournal()
		})
	}
}
