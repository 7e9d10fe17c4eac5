// Package spool keeps a Bridge's files on local disk: the staged ones, which
// may be the only copy, and the downloaded ones, which are disposable.
package spool

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"hash"
	"io"
	"os"
	"path/filepath"

	"github.com/durafs/durafs/remote"
)

// Blob is a file that no longer changes.
type Blob struct {
	Name    string
	Size    int64
	Digests remote.Digests
}

// Dir is a folder of blobs.
type Dir string

// Path is where a blob lies.
func (d Dir) Path(name string) string { return filepath.Join(string(d), filepath.Base(name)) }

// Write copies content into a new blob, and sums it with algorithms.
func (d Dir) Write(content io.Reader, algorithms []remote.Algorithm) (Blob, error) {
	name := rand.Text()
	file, err := os.OpenFile(d.Path(name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o400)
	if err != nil {
		return Blob{}, err
	}
	blob, err := Sum(io.TeeReader(content, file), algorithms)
	if err := errors.Join(err, file.Close()); err != nil {
		d.Remove(name)
		return Blob{}, err
	}
	blob.Name = name
	return blob, nil
}

// Sync makes a blob outlive a power cut.
func (d Dir) Sync(name string) error {
	for _, path := range []string{d.Path(name), string(d)} {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		if err := errors.Join(file.Sync(), file.Close()); err != nil {
			return err
		}
	}
	return nil
}

// Remove ignores failure: Sweep gets another chance.
func (d Dir) Remove(name string) {
	if name != "" {
		_ = os.Remove(d.Path(name))
	}
}

// Sweep creates the folder, and removes each blob that keep lacks.
func (d Dir) Sweep(keep map[string]bool) error {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(string(d))
	for _, entry := range entries {
		if !keep[entry.Name()] {
			d.Remove(entry.Name())
		}
	}
	return err
}

// Sum reads content to its end. It uses each of algorithms once, in their order.
func Sum(content io.Reader, algorithms []remote.Algorithm) (blob Blob, err error) {
	sums := map[remote.Algorithm]hash.Hash{}
	var writers []io.Writer
	for _, algorithm := range algorithms {
		if sum := algorithm.New(); sum != nil && sums[algorithm] == nil {
			sums[algorithm] = sum
			writers = append(writers, sum)
			blob.Digests = append(blob.Digests, remote.Digest{Algorithm: algorithm})
		}
	}
	blob.Size, err = io.Copy(io.MultiWriter(writers...), content)
	for i, digest := range blob.Digests {
		blob.Digests[i].Hex = hex.EncodeToString(sums[digest.Algorithm].Sum(nil))
	}
	return blob, err
}

// AlgorithmsOf lists the algorithms of digests.
func AlgorithmsOf(digests remote.Digests) (algorithms []remote.Algorithm) {
	for _, digest := range digests {
		algorithms = append(algorithms, digest.Algorithm)
	}
	return algorithms
}
