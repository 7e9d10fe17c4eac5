package dspace

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	coverCountLimit = 1000
	// coverBytesLimit is for all PDFs together, and so also for each.
	coverBytesLimit = 2 << 30
)

var errCoverGone = fmt.Errorf("%w: the PDF that the server made for this reader is no longer kept", remote.ErrChanged)

// cover is one making of a PDF with a cover page, in a local file.
type cover struct {
	path, md5 string
	size      int64
}

func (c cover) describe(file remote.Entry) remote.Entry {
	file.Version, file.Size = file.ID+"+"+c.md5, c.size
	file.Digests = remote.Digests{{Algorithm: remote.MD5, Hex: c.md5}}
	return file
}

// covers keeps the PDFs that were opened last, so that all reads of one agree.
type covers struct {
	stateDir string

	mu    sync.Mutex
	dir   string
	kept  *simplelru.LRU[string, cover]
	bytes int64
}

func newCovers(stateDir string) *covers {
	c := &covers{stateDir: stateDir}
	c.kept, _ = simplelru.NewLRU(coverCountLimit, func(_ string, old cover) {
		c.bytes -= old.size
		_ = os.Remove(old.path) // close removes whatever is left
	})
	return c
}

func (c *covers) find(uuid string) (cover, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.kept.Get(uuid)
}

func (c *covers) create() (_ *os.File, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch dir := filepath.Join(c.stateDir, "covers"); {
	case c.dir != "":
	case c.stateDir == "":
		c.dir, err = os.MkdirTemp("", "durafs-covers-")
	default:
		if err = errors.Join(os.RemoveAll(dir), os.MkdirAll(dir, 0o700)); err == nil {
			c.dir = dir
		}
	}
	if err != nil {
		return nil, err
	}
	return os.CreateTemp(c.dir, "")
}

func (c *covers) keep(uuid string, made cover) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.kept.Add(uuid, made)
	for c.bytes += made.size; c.bytes > coverBytesLimit && c.kept.Len() > 1; {
		c.kept.RemoveOldest()
	}
}

func (c *covers) read(file remote.Entry, offset, length int64) (io.ReadCloser, error) {
	made, ok := c.find(file.ID)
	if !ok || made.describe(file).Version != file.Version {
		return nil, errCoverGone
	}
	opened, err := os.Open(made.path)
	if err != nil {
		return nil, errCoverGone
	}
	return struct {
		io.Reader
		io.Closer
	}{io.NewSectionReader(opened, offset, length), opened}, nil
}

func (c *covers) close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.kept.Purge()
	return os.RemoveAll(c.dir)
}

// fetchCovered downloads a PDF in one piece. A reply that is cut starts anew.
func (s *store) fetchCovered(ctx context.Context, file remote.Entry) (remote.Entry, error) {
	done, err := s.turns.take(ctx, file.ID)
	if err != nil {
		return remote.Entry{}, err
	}
	defer done()
	if made, ok := s.covers.find(file.ID); ok {
		return made.describe(file), nil
	}
	request, err := s.download(ctx, file, checkWhole)
	if err != nil {
		return remote.Entry{}, err
	}
	request.Limit = coverBytesLimit
	var made cover
	_, err = s.client.Stream(ctx, request, func(_ *httpx.Reply, body io.Reader) (err error) {
		made, err = s.covers.save(body)
		return err
	})
	if err != nil {
		return remote.Entry{}, err
	}
	s.covers.keep(file.ID, made)
	return made.describe(file), nil
}

func checkWhole(reply *httpx.Reply) error {
	partial := reply.Status == http.StatusPartialContent && reply.Length >= 0 &&
		reply.Header.Get("Content-Range") != fmt.Sprintf("bytes 0-%d/%d", reply.Length-1, reply.Length)
	if reply.OK() && (reply.IsHTML() || partial) {
		return httpx.Again(reply.As(errors.New("not the whole PDF")))
	}
	return reply.Err()
}

func (c *covers) save(body io.Reader) (cover, error) {
	file, err := c.create()
	if err != nil {
		return cover{}, err
	}
	sum := remote.MD5.New()
	size, err := io.Copy(io.MultiWriter(file, sum), body)
	if err = errors.Join(err, file.Close()); err != nil {
		return cover{}, errors.Join(err, os.Remove(file.Name()))
	}
	return cover{path: file.Name(), md5: hex.EncodeToString(sum.Sum(nil)), size: size}, nil
}
