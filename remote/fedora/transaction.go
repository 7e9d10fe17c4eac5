package fedora

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path"
	"sync"
	"time"

	"github.com/cenkalti/backoff/v5"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	// renewal keeps a transaction well within the default of 180 s idle.
	renewal = 30 * time.Second
	// cleanupTime bounds the end of what a cancelled call has begun.
	cleanupTime = 10 * time.Second
)

var errBusy = errors.New("locked by another client")

// transaction is one of Fedora 6. Requests join it through their context.
type transaction struct {
	// id is what the server calls it, and url where it is reached.
	id, url string
	begun   time.Time
}

type transactionKey struct{}

func transactionOf(ctx context.Context) *transaction {
	tx, _ := ctx.Value(transactionKey{}).(*transaction)
	return tx
}

// outsideTransaction sees the repository as other clients do.
func outsideTransaction(ctx context.Context) context.Context {
	return context.WithValue(ctx, transactionKey{}, (*transaction)(nil))
}

func inTransaction(ctx context.Context, request httpx.Request) httpx.Request {
	if tx := transactionOf(ctx); tx != nil {
		header := http.Header{"Atomic-Id": {tx.id}}
		maps.Copy(header, request.Header)
		request.Header = header
	}
	return request
}

// openTransaction fails with ErrUnsupported if the user may not.
func (s *store) openTransaction(ctx context.Context) (id string, err error) {
	reply, err := s.change(ctx, httpx.Request{Method: http.MethodPost, URL: s.repository + "/fcr:tx", Final: lasting500()})
	if err != nil {
		return "", err
	}
	if id = reply.Header.Get("Location"); !reply.OK() || id == "" {
		return "", reply.As(errors.ErrUnsupported)
	}
	return id, nil
}

// canTransact makes a trial, once: some servers let a user begin a transaction
// that the user cannot end, and its locks would stay for minutes.
func (s *store) canTransact(ctx context.Context) (bool, error) {
	if s.dialect < fedora6 || s.repository == "" {
		return false, nil
	}
	if known := s.transactions.Load(); known != nil {
		return *known, nil
	}
	can := true
	for _, ending := range []string{http.MethodDelete, http.MethodPut} {
		if err := s.tryTransaction(ctx, ending); errors.Is(err, errors.ErrUnsupported) {
			can = false
			break
		} else if err != nil {
			return false, err
		}
	}
	s.transactions.Store(&can)
	return can, nil
}

// tryTransaction aborts or commits an empty transaction.
func (s *store) tryTransaction(ctx context.Context, ending string) error {
	id, err := s.openTransaction(ctx)
	if err != nil {
		return err
	}
	reply, err := s.change(ctx, httpx.Request{Method: ending, URL: s.transactionURL(id), Final: lasting500()})
	// A repeat after a lost reply finds it gone.
	if err == nil && !reply.OK() && reply.Status != http.StatusGone {
		return reply.As(errors.ErrUnsupported)
	}
	return err
}

func (s *store) transactionURL(id string) string {
	return s.repository + "/fcr:tx/" + escape(path.Base(id))
}

// atomically does all of work or none. work includes the deletion of gone, by
// which a commit is recognised whose reply was lost.
func (s *store) atomically(ctx context.Context, gone place, work func(context.Context) error) error {
	delays := backoff.ExponentialBackOff{InitialInterval: 50 * time.Millisecond, RandomizationFactor: 0.5, Multiplier: 2, MaxInterval: 2 * time.Second}
	for start := time.Now(); ; {
		err := s.transact(ctx, gone, work)
		if !errors.Is(err, errBusy) {
			return err
		}
		if time.Since(start) > s.client.Timeout() {
			return fmt.Errorf("%w: %w", remote.ErrUnavailable, err)
		}
		if err := httpx.Sleep(ctx, delays.NextBackOff()); err != nil {
			return err
		}
	}
}

// transact aborts after any failure: the server would commit the other steps.
func (s *store) transact(ctx context.Context, gone place, work func(context.Context) error) error {
	id, err := s.openTransaction(ctx)
	if err != nil {
		return err
	}
	tx := &transaction{id: id, url: s.transactionURL(id), begun: time.Now()}
	stop := s.keepAlive(ctx, tx)
	err = work(context.WithValue(ctx, transactionKey{}, tx))
	stop()
	if err == nil {
		err = s.commit(ctx, tx, gone)
	}
	if err != nil {
		s.abandon(ctx, httpx.Request{Method: http.MethodDelete, URL: tx.url})
	}
	return err
}

func (s *store) commit(ctx context.Context, tx *transaction, gone place) error {
	// A commit takes about as long as the work before it.
	reply, err := s.change(ctx, httpx.Request{Method: http.MethodPut, URL: tx.url, Patience: 2 * time.Since(tx.begun)})
	if err != nil || reply.OK() {
		return err
	}
	if h, err := s.head(ctx, gone); err != nil || !h.exists() {
		return err
	}
	return reply.As(errors.New("the transaction failed"))
}

func (s *store) keepAlive(ctx context.Context, tx *transaction) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() {
		for httpx.Sleep(ctx, renewal) == nil {
			// An upload may hold the only connection of the other client. A
			// failure shows in the next step.
			_, _ = s.aside.Do(ctx, httpx.Request{Method: http.MethodPost, URL: tx.url})
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

// abandon ends a transaction or a lock, even if ctx has ended.
func (s *store) abandon(ctx context.Context, request httpx.Request) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanupTime)
	defer cancel()
	if _, err := s.client.Do(ctx, request); err != nil {
		s.client.Logger().Warn("could not release what the server holds", "url", request.URL, "error", err)
	}
}
