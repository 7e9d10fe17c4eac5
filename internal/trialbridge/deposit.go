package trialbridge

import (
	"context"
	"crypto/md5"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
)

const (
	parallelPulls = 4
	pullAttempts  = 2
)

var hashes = map[string]func() hash.Hash{"MD5": md5.New, "SHA-256": sha256.New, "SHA-512": sha512.New}

// callback is where the depositor serves its files.
type callback struct{ url, user, password string }

// register takes the fields prefix-url, prefix-username and prefix-password.
func (b *Bridge) register(prefix string) func(call) (any, error) {
	return func(c call) (any, error) {
		var fields map[string]string
		if err := c.decode(&fields); err != nil {
			return nil, err
		}
		address, err := url.Parse(fields[prefix+"-url"])
		if err != nil || address.Host == "" || address.Scheme != "http" && address.Scheme != "https" {
			return nil, refuse(http.StatusBadRequest, "%s-url is no HTTP address", prefix)
		}
		b.callback = callback{address.String(), fields[prefix+"-username"], fields[prefix+"-password"]}
		b.counts.Registrations++
		return nil, nil
	}
}

func (b *Bridge) checkDeposit(j *job) error {
	if b.callback.url == "" {
		return refuse(http.StatusBadRequest, "register before depositing")
	}
	if len(j.files) == 0 {
		return refuse(http.StatusBadRequest, "the deposit names no file")
	}
	for file, want := range j.files {
		if len(want.checksums) == 0 {
			return refuse(http.StatusBadRequest, "%s has no checksum", file.File)
		}
		for kind := range want.checksums {
			if !slices.Contains(b.options.Checksums, kind) {
				return refuse(http.StatusBadRequest, "the checksum type %q is not supported", kind)
			}
		}
	}
	return nil
}

func (b *Bridge) deposit(ctx context.Context, j *job) error {
	pulled, err := b.pullAll(ctx, j)
	if err == nil {
		b.mu.Lock()
		j.phase = staged
		b.mu.Unlock()
		err = b.finish(ctx, Ingest, func() error { return b.ingest(j, pulled) })
	}
	if err != nil {
		for _, held := range pulled {
			if held.Blob != "" {
				_ = os.Remove(b.vault.path(held.Blob))
			}
		}
	}
	return err
}

func (b *Bridge) ingest(j *job, pulled []holding) error {
	b.attempts++
	if every := b.options.FailEvery; every > 0 && b.attempts%every == 0 {
		return errors.New("the trial Bridge was told to fail this attempt")
	}
	for i := range pulled {
		pulled[i].record("ingest", fmt.Sprintf("deposit %s, %d bytes", j.id, pulled[i].Size))
		pulled[i].record("replication", "trial storage")
	}
	if err := b.vault.save(pulled); err != nil {
		return err
	}
	j.phase = complete
	b.counts.Ingested += len(pulled)
	if b.options.ForgetDeposits {
		delete(b.jobs[depositing], j.id)
	}
	return nil
}

func (b *Bridge) pullAll(ctx context.Context, j *job) ([]holding, error) {
	pulled := make([]holding, 0, len(j.files))
	for file := range j.files {
		pulled = append(pulled, holding{name: file})
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelPulls)
	for i := range pulled {
		group.Go(func() error {
			err := b.before(ctx, Pull)
			if err != nil {
				return err
			}
			for range pullAttempts {
				if err = b.pull(ctx, &pulled[i], j.files[pulled[i].name]); err == nil {
					break
				}
			}
			return err
		})
	}
	return pulled, group.Wait()
}

func (b *Bridge) pull(ctx context.Context, into *holding, want wanted) error {
	request, err := b.pullRequest(ctx, want)
	if err != nil {
		return err
	}
	reply, err := b.options.Client.Do(request)
	if err != nil {
		return fmt.Errorf("cannot reach the call-back: %w", err)
	}
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusOK {
		return fmt.Errorf("the call-back answers %s for %s", reply.Status, into.File)
	}
	blob, err := b.vault.newBlob()
	if err != nil {
		return err
	}
	if err := errors.Join(receive(blob, reply.Body, into), blob.Close(), want.check(*into)); err != nil {
		return errors.Join(err, os.Remove(blob.Name()))
	}
	into.Blob = filepath.Base(blob.Name())
	return nil
}

func (b *Bridge) pullRequest(ctx context.Context, want wanted) (*http.Request, error) {
	b.mu.Lock()
	from := b.callback
	b.mu.Unlock()
	address := want.url
	if !strings.HasPrefix(address, from.url) {
		// The draft joins by RFC 3986 or by concatenation, the published text by a slash.
		address = from.url + want.url
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	if registered, _ := url.Parse(from.url); registered.Host != request.URL.Host {
		return nil, fmt.Errorf("%s is not below the registered URL", want.url)
	}
	request.SetBasicAuth(from.user, from.password)
	if b.options.Dialect == Published {
		for _, sum := range want.checksums {
			// Unquoted, as in the specification's example.
			request.Header.Set("If-Match", sum)
		}
	}
	return request, nil
}

func receive(blob io.Writer, body io.Reader, into *holding) (err error) {
	sums := map[string]hash.Hash{}
	writers := []io.Writer{blob}
	for kind, newHash := range hashes {
		sums[kind] = newHash()
		writers = append(writers, sums[kind])
	}
	into.Size, err = io.Copy(io.MultiWriter(writers...), body)
	into.Checksums = map[string]string{}
	for kind, sum := range sums {
		into.Checksums[kind] = hex.EncodeToString(sum.Sum(nil))
	}
	return err
}
