package crash

import (
	"crypto/md5"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/durafs/durafs/integration/internal/rig"
)

// tree is the content of files, by their path in the mount.
type tree map[string]string

// ingester changes the files of its own folder, one call at a time, until the
// mount dies. All its files lie in one folder below home, which it also renames.
type ingester struct {
	mount        *rig.Mount
	random       *rand.Rand
	home, folder string
	// keepsFolder is set where a kill can leave stray chunks, which fail the rename of a folder.
	keepsFolder bool

	// acknowledged is what the calls that have returned add up to, and intended
	// what the one under way would make of it.
	acknowledged, intended tree
	// whole has the MD5 of each version that was meant to be stored.
	whole map[string]bool
	calls int
}

func (in *ingester) run() error {
	for {
		if err := in.step(); err != nil {
			return err
		}
	}
}

func (in *ingester) step() error {
	name := path.Join(in.home, in.folder, fmt.Sprint("file", in.random.IntN(5)))
	var existing string
	if names := slices.Sorted(maps.Keys(in.acknowledged)); len(names) > 0 {
		existing = names[in.random.IntN(len(names))]
	}
	switch choice := in.random.IntN(20); {
	case choice < 7 || existing == "":
		return in.write(name, os.O_TRUNC, "")
	case choice < 12:
		temporary := path.Join(path.Dir(name), "."+path.Base(name)+".Xy12Zq")
		if err := in.write(temporary, os.O_TRUNC, ""); err != nil {
			return err
		}
		return in.rename(temporary, name)
	case choice < 15:
		return in.write(existing, os.O_APPEND, in.acknowledged[existing])
	case choice < 17:
		return in.rename(existing, name)
	case choice < 19 || in.keepsFolder:
		return in.call(func(next tree) { delete(next, existing) }, func() error { return os.Remove(in.mount.Path(existing)) })
	}
	from := in.folder
	in.folder = map[string]string{"box": "crate", "crate": "box"}[from]
	return in.rename(path.Join(in.home, from), path.Join(in.home, in.folder))
}

func (in *ingester) call(plan func(tree), do func() error) error {
	in.intended = maps.Clone(in.acknowledged)
	plan(in.intended)
	if err := do(); err != nil {
		return err
	}
	in.acknowledged = in.intended
	in.calls++
	return nil
}

// write adds to before in three calls, so that a kill can fall between them.
func (in *ingester) write(name string, flag int, before string) error {
	data := rig.Bytes(in.random.Uint64(), []int{0, 30, 3000, 3000, 30_000, 300_000}[in.random.IntN(6)])
	content := before + string(data)
	in.whole[fmt.Sprintf("%x", md5.Sum([]byte(content)))] = true
	return in.call(func(next tree) { next[name] = content }, func() error {
		file, err := os.OpenFile(in.mount.Path(name), os.O_WRONLY|os.O_CREATE|flag, 0o644)
		if err != nil {
			return err
		}
		for piece := range slices.Chunk(data, max(len(data)/3, 1)) {
			err = errors.Join(err, rig.Second(file.Write(piece)))
		}
		// A close alone does not settle an empty file, since a shell closes before it writes.
		if content == "" {
			err = file.Sync()
		}
		return errors.Join(err, file.Close())
	})
}

func (in *ingester) rename(from, to string) error {
	return in.call(func(next tree) {
		for name, content := range in.acknowledged {
			if name == from || strings.HasPrefix(name, from+"/") {
				delete(next, name)
				next[to+strings.TrimPrefix(name, from)] = content
			}
		}
	}, func() error { return os.Rename(in.mount.Path(from), in.mount.Path(to)) })
}

// judge compares what is stored with what was acknowledged. The one call that
// never returned may have had its effect or not.
func (in *ingester) judge(stored tree) error {
	for _, state := range []tree{stored, in.acknowledged, in.intended} {
		for name := range state {
			if got := stored.show(name); got != in.acknowledged.show(name) && got != in.intended.show(name) {
				return fmt.Errorf("%s is %s; acknowledged was %s, and under way %s",
					name, got, in.acknowledged.show(name), in.intended.show(name))
			}
		}
	}
	for name, content := range in.acknowledged {
		if in.intended.holds(content) && !stored.holds(content) {
			return fmt.Errorf("%s was being renamed, and is in neither place", name)
		}
	}
	return nil
}

func (t tree) holds(content string) bool {
	return slices.Contains(slices.Collect(maps.Values(t)), content)
}

func (t tree) show(name string) string {
	if content, found := t[name]; found {
		return fmt.Sprintf("%d bytes with MD5 %x", len(content), md5.Sum([]byte(content)))
	}
	return "absent"
}
