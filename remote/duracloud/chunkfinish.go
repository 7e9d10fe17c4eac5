package duracloud

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/chunks"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
)

// finish follows the commit: it leaves only the current form of the file, with
// its chunks under their usual IDs, and checks that all of them are there.
func (c *chunkWrite) finish(ctx context.Context, file *chunkedFile) (*chunkedFile, error) {
	if err := c.removePlain(ctx); err != nil {
		// The Retrieval Tool would prefer our manifest to the winner's plain item.
		if errors.Is(err, remote.ErrChanged) {
			c.tidy(c.at.Ref, c.removeChunked(ctx, c.at.Ref, c.stillManifest(c.at.Ref, file)))
		}
		return nil, err
	}
	usual, err := c.moveToUsualIDs(ctx, file)
	if err == nil {
		file = usual
	} else {
		// The file is whole as it is. The reply to a new manifest may be all that was lost.
		c.tidy(c.at.Ref, err)
		if file, err = c.refreshManifest(ctx, c.at.Ref, file.version()); err != nil {
			return nil, err
		}
	}
	if err := c.secure(ctx, file); err != nil {
		return nil, err
	}
	if usual != nil {
		c.tidy(c.at.Ref, c.removeUnused(ctx, file))
	}
	return file, nil
}

// secure checks the chunks of the manifest in force, and sends again any that
// a writer who lost the race has replaced or deleted on its way out.
func (c *chunkWrite) secure(ctx context.Context, file *chunkedFile) error {
	err := c.verifyChunks(ctx, c.at.Ref, file.Chunks, remote.ErrChanged)
	sameBytes := func(a, b chunks.Chunk) bool { return a.MD5 == b.MD5 }
	if !errors.Is(err, remote.ErrChanged) || !slices.EqualFunc(file.Chunks, c.chunks, sameBytes) {
		return err
	}
	still := c.stillManifest(c.at.Ref, file)
	err = inParallel(ctx, parallelChunks, len(file.Chunks), func(ctx context.Context, i int) error {
		chunk := file.Chunks[i]
		if found, err := c.holds(ctx, c.at.With(chunk.ID), chunk); found || err != nil {
			return err
		}
		return c.source.send(ctx, i, chunk, rest.Guard{Still: still})
	})
	if err != nil {
		return err
	}
	return c.verifyChunks(ctx, c.at.Ref, file.Chunks, remote.ErrChanged)
}

// removePlain uncovers the chunked file, which a plain item of its ID hides.
func (c *chunkWrite) removePlain(ctx context.Context) error {
	item, err := c.api.Head(ctx, c.at.Ref)
	if err != nil {
		return unlessGone(err)
	}
	if !isPlain(c.current) || item.ETag != c.current.Version {
		return fmt.Errorf("%w: %s was written by another client", remote.ErrChanged, c.at.Ref)
	}
	c.twins.Remove(c.at.Ref)
	return c.api.Delete(ctx, c.at.Ref, item.ETag)
}

func (c *chunkWrite) moveToUsualIDs(ctx context.Context, file *chunkedFile) (*chunkedFile, error) {
	manifest := *file.Manifest
	manifest.Chunks = slices.Clone(file.Chunks)
	for i := range manifest.Chunks {
		if !c.contested(i) {
			manifest.Chunks[i].ID = chunks.ID(c.at.ID, i, 0)
		}
	}
	if slices.Equal(manifest.Chunks, file.Chunks) {
		return file, nil
	}
	still := c.stillManifest(c.at.Ref, file)
	err := inParallel(ctx, parallelChunks, len(file.Chunks), func(ctx context.Context, i int) error {
		from, to := file.Chunks[i], manifest.Chunks[i]
		if from == to {
			return nil
		}
		if err := still(ctx); err != nil {
			return err
		}
		return c.api.Copy(ctx, c.at.With(from.ID), c.at.With(to.ID), to.MD5, to.Size, rest.Guard{Still: still})
	})
	if err == nil {
		err = c.verifyChunks(ctx, c.at.Ref, manifest.Chunks, remote.ErrChanged)
	}
	if err != nil {
		return nil, err
	}
	return c.putManifest(ctx, c.at.Ref, manifest, c.meta, &file.item, still)
}

// removeUnused spares chunks that appeared after the write began: they are
// another writer's.
func (c *chunkWrite) removeUnused(ctx context.Context, file *chunkedFile) error {
	unused := maps.Clone(c.listed)
	for _, chunk := range c.chunks {
		unused[chunk.ID] = true
	}
	for _, chunk := range file.Chunks {
		delete(unused, chunk.ID)
	}
	if len(unused) == 0 {
		return nil
	}
	if err := c.stillManifest(c.at.Ref, file)(ctx); err != nil {
		return err
	}
	return c.deleteEach(ctx, c.at.Ref, slices.Collect(maps.Keys(unused)), nil)
}
