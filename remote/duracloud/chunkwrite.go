package duracloud

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// parallelChunks bounds the chunks of one file that are hashed and sent at once.
const parallelChunks = 8

// errTaken is a chunk ID that another writer used while we were sending to it.
var errTaken = errors.New("the chunk's ID is taken")

// chunkWrite stores a chunked file without ever breaking the stored one.
//
// A chunk whose usual ID holds other bytes goes to a spare ID. The manifest
// then switches versions in one step, and only after that are such chunks
// copied to their usual IDs. Chunks that are already there are not sent again.
type chunkWrite struct {
	*write
	source chunkSource
	chunks []chunks.Chunk
	// sent marks the chunks that this write stored.
	sent []bool
	// listed are the IDs in use when the write began.
	listed map[string]bool
	// oldItem and oldChunks are of the manifest to replace, if there is one.
	oldItem   *rest.Item
	oldChunks []chunks.Chunk
}

func (w *write) writeChunked(ctx context.Context, source chunkSource) (remote.Entry, error) {
	c := &chunkWrite{write: w, source: source, chunks: source.layout(), listed: map[string]bool{}}
	c.sent = make([]bool, len(c.chunks))
	if err := c.survey(ctx); err != nil {
		return remote.Entry{}, err
	}
	file, err := c.commit(ctx)
	if errors.Is(err, remote.ErrChanged) || errors.Is(err, remote.ErrDamaged) {
		// After other failures the chunks stay, for the next attempt.
		c.tidy(c.at.Ref, c.withdraw(ctx))
	}
	if err != nil {
		return remote.Entry{}, err
	}
	if file, err = c.finish(ctx, file); err != nil {
		return remote.Entry{}, err
	}
	return w.chunkedEntry(w.at, file), nil
}

func (c *chunkWrite) survey(ctx context.Context) error {
	if err := c.begin(ctx, true); err != nil {
		return err
	}
	ids, err := c.chunkIDs(ctx, c.at.Ref)
	for _, id := range ids {
		c.listed[id] = true
	}
	if err != nil || c.current == nil {
		return err
	}
	if file, ok := c.manifests.Get(c.at.Ref); ok && file.version() == c.current.Version {
		c.oldChunks = file.Chunks
	}
	item, err := c.api.Head(ctx, manifestOf(c.at.Ref))
	if err == nil {
		c.oldItem = &item
	}
	return unlessGone(err)
}

// commit stores the chunks, and then the manifest.
func (c *chunkWrite) commit(ctx context.Context) (*chunkedFile, error) {
	work, workCtx := errgroup.WithContext(ctx)
	work.Go(func() error { return c.source.confirm(workCtx) })
	work.Go(func() error { return inParallel(workCtx, parallelChunks, len(c.chunks), c.place) })
	if err := work.Wait(); err != nil {
		return nil, err
	}
	if err := c.verifyChunks(ctx, c.at.Ref, c.chunks, remote.ErrChanged); err != nil {
		return nil, err
	}
	manifest := chunks.Manifest{ID: c.at.ID, MD5: c.md5, Size: c.size, Chunks: c.chunks}
	return c.putManifest(ctx, c.at.Ref, manifest, c.meta, c.oldItem, c.unchanged)
}

func (c *chunkWrite) unchanged(ctx context.Context) error {
	_, err := c.look(ctx)
	return err
}

// place finds chunk i on the server, or sends it to an ID that is free.
func (c *chunkWrite) place(ctx context.Context, i int) (err error) {
	chunk := &c.chunks[i]
	if chunk.MD5, err = c.source.sum(ctx, i, *chunk); err != nil {
		return err
	}
	var free []string
	for _, chunk.ID = range c.idsFor(i) {
		if !c.listed[chunk.ID] {
			free = append(free, chunk.ID)
		} else if found, err := c.holds(ctx, c.at.With(chunk.ID), *chunk); found || err != nil {
			return err
		}
	}
	for _, chunk.ID = range free {
		err := c.source.send(ctx, i, *chunk, c.guardFree(*chunk))
		if !errors.Is(err, errTaken) {
			c.sent[i] = err == nil
			return err
		}
		if err := c.unchanged(ctx); err != nil {
			return err
		}
	}
	return fmt.Errorf("unfinished uploads use every ID for chunk %d of %s: remove them with --raw-chunks", i, c.at.Ref)
}

// idsFor lists the IDs that chunk i may have, the best first. Writers of other
// bytes are likely to prefer other spare IDs.
func (c *chunkWrite) idsFor(i int) (ids []string) {
	if !c.contested(i) {
		ids = append(ids, chunks.ID(c.at.ID, i, 0))
	}
	first := 0
	for _, digit := range c.chunks[i].MD5 {
		first += int(digit)
	}
	for n := range chunks.SpareIDs {
		ids = append(ids, chunks.ID(c.at.ID, i, 1+(first+n)%chunks.SpareIDs))
	}
	return ids
}

// contested reports whether the last writer may still be copying other bytes
// to the usual ID of chunk i.
func (c *chunkWrite) contested(i int) bool {
	if i >= len(c.oldChunks) || c.oldChunks[i].MD5 == c.chunks[i].MD5 {
		return false
	}
	_, number, _ := chunks.ParseID(c.oldChunks[i].ID)
	return number == i && len(c.oldChunks[i].ID) > len(chunks.ID(c.at.ID, i, 0))
}

// guardFree keeps a chunk from replacing one of another writer.
func (c *chunkWrite) guardFree(chunk chunks.Chunk) rest.Guard {
	landed := func(ctx context.Context) (bool, error) {
		item, err := c.api.Peek(ctx, c.at.With(chunk.ID))
		if err == nil && item.ETag != chunk.MD5 {
			return false, errTaken
		}
		return err == nil, unlessGone(err)
	}
	return rest.Guard{Landed: landed, Still: func(ctx context.Context) error {
		_, err := landed(ctx)
		return err
	}}
}

// withdraw deletes the chunks that a failed write sent, but none that the file
// in force uses or is about to.
func (c *chunkWrite) withdraw(ctx context.Context) error {
	if !slices.Contains(c.sent, true) {
		return nil
	}
	needed := map[string]bool{}
	winner, err := c.fetchManifest(ctx, c.at.Ref)
	if unlessGone(err) != nil {
		return err
	} else if err == nil {
		for i, chunk := range winner.Chunks {
			needed[chunk.ID], needed[chunks.ID(c.at.ID, i, 0)] = true, true
		}
	}
	return inParallel(ctx, c.api.HTTP.Connections(), len(c.chunks), func(ctx context.Context, i int) error {
		chunk := c.chunks[i]
		if !c.sent[i] || needed[chunk.ID] {
			return nil
		}
		return c.deleteIf(ctx, c.at.With(chunk.ID), func(item rest.Item) bool { return item.ETag == chunk.MD5 })
	})
}
