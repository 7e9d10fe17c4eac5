package fedora

import (
	"context"
	"net/http"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora/internal/props"
	"github.com/durafs/durafs/remote/internal/httpx"
)

// snapshotTries bounds the wait for a container that an upload has locked.
const snapshotTries = 3

// recordInParent has Fedora 6 version the container of p before p is deleted,
// unless a version already lists it. Nothing else would ever show its name
// again. If the server refuses, the deletion goes ahead.
func (s *store) recordInParent(ctx context.Context, p place, seen sight) error {
	now, _ := http.ParseTime(seen.Header.Get("Date"))
	// No version could show a resource that goes in the second in which it came.
	created := seen.description.Time(props.Created).Truncate(time.Second)
	if !now.After(created) && time.Since(created) < time.Second {
		return nil
	}
	parent, written := p.parent(), seen.entry.Stored.Truncate(time.Second)
	if last, _ := s.snapshots.Get(parent.url); !last.Before(written) {
		return nil
	}
	mementos, err := s.mementos(ctx, parent)
	if isOutage(ctx, err) {
		return err
	}
	for _, m := range mementos {
		if !m.time.Before(written) && m.time.Before(now) {
			s.snapshots.Add(parent.url, m.time)
			return nil
		}
	}
	// Another deletion may have just made one, whose second is not over.
	if len(mementos) > 0 && !mementos[len(mementos)-1].time.Before(written) {
		return awaitNextSecond(ctx)
	}
	return s.snapshot(ctx, parent, now)
}

func (s *store) snapshot(ctx context.Context, container place, now time.Time) error {
	request := httpx.Request{Method: http.MethodPost, URL: container.url + "/fcr:versions"}
	if container.url == s.repository {
		// The root takes no such POST, but any update versions it.
		request = s.patchRequest(container, remote.Folder, "INSERT { } WHERE { }")
	}
	request.Final = lasting500()
	for range snapshotTries {
		reply, err := s.client.Do(ctx, request)
		if err != nil || !reply.OK() && reply.Status != http.StatusConflict {
			return err
		}
		// A version does not list a child that goes within its second.
		if err := awaitNextSecond(ctx); err != nil {
			return err
		}
		if last, _ := s.snapshots.Get(container.url); reply.OK() || !last.Before(now) {
			s.snapshots.Add(container.url, now)
			return nil
		}
	}
	return nil
}

// awaitNextSecond outlasts the second in which the server did something last.
// Fedora 6 tells no finer times apart in versions, listings and conditions.
func awaitNextSecond(ctx context.Context) error { return httpx.Sleep(ctx, time.Second) }
