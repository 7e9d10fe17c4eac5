package rig

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// Must fails the test at an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Second returns the error of a call that also has a result.
func Second[T any](_ T, err error) error { return err }

// WantErrno fails the test unless err is one of the errnos.
func WantErrno(t testing.TB, err error, errnos ...syscall.Errno) {
	t.Helper()
	if !slices.ContainsFunc(errnos, func(errno syscall.Errno) bool { return errors.Is(err, errno) }) {
		t.Fatalf("got error %v, want %q", err, errnos)
	}
}

// Bytes returns random bytes that depend on seed alone.
func Bytes(seed uint64, size int) []byte {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(key).Read(data)
	return data
}

// WriteFile writes a file, and makes its folders. Both must succeed.
func WriteFile[Data string | []byte](t testing.TB, path string, data Data) {
	t.Helper()
	Must(t, os.MkdirAll(filepath.Dir(path), 0o755))
	Must(t, os.WriteFile(path, []byte(data), 0o644))
}

// ReadFile reads a file, which must succeed.
func ReadFile(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	Must(t, err)
	return data
}

// WantFile fails the test unless the file holds exactly want.
func WantFile[Data string | []byte](t testing.TB, path string, want Data) {
	t.Helper()
	WantBytes(t, path, ReadFile(t, path), []byte(want))
}

// WantFileOr is WantFile for a read that may fail with one of the errnos.
func WantFileOr(t testing.TB, path string, want []byte, errnos ...syscall.Errno) {
	t.Helper()
	if got, err := os.ReadFile(path); err != nil {
		WantErrno(t, err, errnos...)
	} else {
		WantBytes(t, path, got, want)
	}
}

// EventuallyFile is WantFile for a read that may fail with EIO for a while.
func EventuallyFile(t testing.TB, path string, want []byte) {
	t.Helper()
	Eventually(t, path+" can be read", func() bool {
		got, err := os.ReadFile(path)
		if err != nil {
			WantErrno(t, err, syscall.EIO)
			return false
		}
		WantBytes(t, path, got, want)
		return true
	})
}

// WantBytes fails the test unless got is want, and shows where they part.
func WantBytes(t testing.TB, what string, got, want []byte) {
	t.Helper()
	if bytes.Equal(got, want) {
		return
	}
	at := 0
	for at < min(len(got), len(want)) && got[at] == want[at] {
		at++
	}
	t.Fatalf("%s has %d bytes, want %d; at offset %d it has %.40q, want %.40q", what, len(got), len(want), at, got[at:], want[at:])
}

// Names lists a folder, sorted.
func Names(t testing.TB, dir string) []string {
	t.Helper()
	entries, err := os.ReadDir(dir)
	Must(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// WantNames fails the test unless the folder lists exactly want, in any order.
func WantNames(t testing.TB, dir string, want ...string) {
	t.Helper()
	if got, want := Names(t, dir), slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		t.Fatalf("%s lists %q, want %q", dir, got, want)
	}
}

// WantGone fails the test unless path does not exist.
func WantGone(t testing.TB, path string) {
	t.Helper()
	_, err := os.Lstat(path)
	WantErrno(t, err, syscall.ENOENT)
}
