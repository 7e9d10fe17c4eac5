package stage

import (
	"bytes"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/durafs/durafs/remote"
)

var md5Only = []remote.Algorithm{remote.MD5}

func TestTheDigestIsRightAfterAnyWrites(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	file := New(filepath.Join(t.TempDir(), "f"), 0, md5Only)
	defer file.Close()
	var model []byte
	resize := func(size int) { model = append(model, make([]byte, max(size-len(model), 0))...)[:size] }
	for step := range 2000 {
		var err error
		offset, data := random.IntN(len(model)+9), bytes.Repeat([]byte{byte(step)}, 1+random.IntN(20))
		switch random.IntN(5) {
		case 0:
			model = bytes.Clone(model[:min(offset, len(model))])
			resize(offset)
			err = file.Truncate(int64(offset))
		case 1:
			resize(max(len(model), offset+len(data)))
			copy(model[offset:], data)
			_, err = file.WriteAt(data, int64(offset))
		case 2:
			model = append(model, data...)
			_, err = file.Write(data)
		case 3:
			file.Rest()
		default:
			digests, failure := file.Digests()
			content, _ := io.ReadAll(io.NewSectionReader(file, 0, 1<<20))
			if err = failure; digests.Get(remote.MD5) != fmt.Sprintf("%x", md5.Sum(model)) || !bytes.Equal(content, model) {
				t.Fatalf("step %d: the file is not what was written", step)
			}
		}
		if err != nil {
			t.Fatalf("step %d: %v", step, err)
		}
	}
}

func TestCheckFindsWhatAPowerCutDoes(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	digests := remote.Digests{{Algorithm: remote.MD5, Hex: fmt.Sprintf("%x", md5.Sum([]byte("whole")))}}
	if err := Check(path, 5, digests); !errors.Is(err, ErrAltered) {
		t.Errorf("a missing file: %v", err)
	}
	for content, want := range map[string]error{"whole": nil, "who": ErrAltered, "wh\x00\x00\x00": ErrAltered, "whole+": ErrAltered} {
		if err := errors.Join(os.WriteFile(path, []byte(content), 0o600), Check(path, 5, digests)); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", content, err, want)
		}
	}
}

func TestAShortenedFileIsNoEndOfFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, []byte("who"), 0o600); err != nil {
		t.Fatal(err)
	}
	file := New(path, 5, md5Only)
	defer file.Close()
	if _, err := file.ReadAt(make([]byte, 9), 0); !errors.Is(err, remote.ErrDamaged) {
		t.Errorf("got %v", err)
	}
}
