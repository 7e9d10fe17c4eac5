package bridge

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/internal/bridgejobs"
	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
)

var oddPaths = []string{"plain.tif", "a b/50% ~ü?#.txt", "latin\xe9/line\nbreak", "checksum-type", "20260101T000000.000000000Z_1_x"}

func (w *world) importText(text string) (*bridgejobs.Totals, error) {
	events, err := w.operate(bridgejobs.Request{Verb: bridgejobs.Import, Catalogue: text})
	if err != nil {
		return nil, err
	}
	return events[0].Totals, nil
}

func TestExportRestoresTheTreeOnAnotherMachine(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		w.preserve(oddPaths...)
		attributes := remote.Attributes{Modified: time.Unix(1e9, 5), Xattrs: map[string]string{"note": "\xff%"}}
		_, err := w.store.SetAttributes(w.ctx, w.stat("plain.tif"), attributes)
		w.must(err)
		_, err = w.store.MakeFolder(w.ctx, "empty")
		w.must(err)
		w.put("unsafe", "x")
		events := w.run(bridgejobs.Export)
		want(w, "the warning", strings.HasSuffix(events[0].Note, "left out: 1"), true)

		w.moveMachine()
		for range 2 {
			_, err = w.importText(string(events[1].Catalogue))
			w.must(err)
		}
		for _, path := range oddPaths {
			w.wantFile(path, path)
		}
		want(w, "attributes", w.stat("plain.tif").Attributes.Equal(attributes), true)
		want(w, "the empty folder", w.stat("empty").Kind, remote.Folder)
		all, err := w.operate(bridgejobs.Request{Verb: bridgejobs.Status, Names: []string{""}, AllVersions: true})
		w.must(err)
		want(w, "versions", len(all), len(oddPaths))

		_, err = started(t, dialect).importText(string(events[1].Catalogue))
		w.fails(err, nil, "holds none")
	})
}

func TestFileIDsAloneRestoreTheTree(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.put("plain.tif", "earlier")
	w.must(w.settle())
	ids := w.run(bridgejobs.Status, "")[0].File.ID
	w.preserve(oddPaths...)
	for _, event := range w.run(bridgejobs.Status, "") {
		ids = event.File.ID + " \n\n" + ids
	}
	w.moveMachine()
	totals, err := w.importText(ids)
	w.must(err)
	want(w, "files", totals.Files, int64(len(oddPaths)+1))

	w.meddle(func(out http.ResponseWriter, r *http.Request) bool {
		if isDownload(r) {
			w.trial.ServeHTTP(shouting{out}, r)
		}
		return isDownload(r)
	})
	_, err = w.read(w.ctx, "plain.tif")
	w.fails(err, remote.ErrDamaged)
	w.meddle(nil)
	for _, path := range oddPaths {
		w.wantFile(path, path)
	}
}

// shouting changes a body, and keeps its length and headers.
type shouting struct{ http.ResponseWriter }

func (s shouting) Write(p []byte) (int, error) {
	return s.ResponseWriter.Write([]byte(strings.ToUpper(string(p))))
}

func TestPublishedCatalogueIsRebuilt(t *testing.T) {
	w := started(t, trialbridge.Published)
	w.put("plain.tif", "earlier")
	w.must(w.settle())
	w.preserve(oddPaths...)
	w.options.GatewayListen = ""
	registrations := w.trial.Counts().Registrations
	w.moveMachine()
	for _, path := range oddPaths {
		w.wantFile(path, path)
	}
	want(w, "registrations by a reader", w.trial.Counts().Registrations, registrations)
	w.fails(w.store.Check(w.ctx, remote.Plan{Path: "new"}), remote.ErrReadOnly, "--gateway-listen")
}

func TestOutageIsNoEmptyArchive(t *testing.T) {
	w := newWorld(t, trialbridge.Options{Dialect: trialbridge.Published})
	w.config.Timeout = 50 * time.Millisecond
	w.answer(func(*http.Request) bool { return true }, 503, "")
	w.fails(w.tryRestart(), remote.ErrUnavailable)
	w.fails(w.store.List(w.ctx, "", func(remote.Entry) error { return nil }), remote.ErrUnavailable)
}

func TestOtherProgramsGroupsAreShown(t *testing.T) {
	w := newWorld(t, trialbridge.Options{Dialect: trialbridge.Published})
	listings := map[string]string{
		"/bridge/list":      `{"maps":{},"odd":{}}`,
		"/bridge/list/odd":  `{"v1":{"a":{"size":"large"}}}`,
		"/bridge/list/maps": `{"filegroup":"maps","v1":{"a":{"size":"1"},"a/b":{"size":2},"../x//y":{"size":"3"}},"":{"a":{"size":"4"}}}`,
	}
	w.meddle(func(out http.ResponseWriter, r *http.Request) bool {
		listing, found := listings[r.URL.Path]
		if found {
			_, _ = out.Write([]byte(listing))
		}
		return found
	})
	w.restart()
	w.restart()
	for path, size := range map[string]int64{"maps/v1/a": 1, "maps/v1/a~folder/b": 2, "maps/v1/%2E%2E/x/%/y": 3, "maps/%/a": 4} {
		want(w, path, w.stat(path).Size, size)
	}
	want(w, "files", len(w.run(bridgejobs.Status, "")), 4)
}

func TestReadOnlyStoreNeverRegisters(t *testing.T) {
	w := newWorld(t, trialbridge.Options{})
	w.config.ReadOnly = true
	w.restart()
	want(w, "registrations", w.trial.Counts().Registrations, 0)
}

func TestCatalogueIsGuarded(t *testing.T) {
	w := started(t, trialbridge.Draft)
	w.put("a", "only copy")
	second, err := New(w.config, w.options)
	w.must(err)
	w.fails(second.Connect(w.ctx), nil, "in use")
	w.must(second.Close())

	w.meddle(func(_ http.ResponseWriter, r *http.Request) bool {
		r.SetBasicAuth("ann", "s3cret")
		return false
	})
	w.config.User = "bob"
	w.fails(w.tryRestart(), nil, `"ann"`, "--state-dir")
	w.config.User = "ann"
	w.restart()

	w.must(w.store.catalogue.Update(func(tx *catalogue.Tx) error {
		tx.SetSetting("format", "2")
		return nil
	}))
	w.fails(w.tryRestart(), nil, "upgrade durafs")

	w.must(os.Remove(filepath.Join(w.config.StateDir, "catalogue.db")))
	w.restart()
	w.restart()
	aside, _ := filepath.Glob(filepath.Join(w.config.StateDir, "staged-*", "*"))
	want(w, "files kept after the catalogue was lost", len(aside), 1)
}

func TestDetect(t *testing.T) {
	inBothDialects(t, func(t *testing.T, dialect string) {
		w := started(t, dialect)
		want(w, "the dialect", w.run(bridgejobs.Version)[0].Bridge.Dialect, dialect)
		found, err := Detect(w.ctx, w.config)
		want(w, "a Bridge", found && err == nil, true)
		for _, body := range []string{"<html>", `{"name":"other"}`} {
			w.answer(func(*http.Request) bool { return true }, 200, body)
			found, err = Detect(w.ctx, w.config)
			want(w, body, !found && err == nil, true)
		}
	})
}

func TestBadOptionsAreNamed(t *testing.T) {
	for flag, options := range map[string]Options{
		"--dialect":        {Dialect: "final"},
		"--checksum":       {Checksum: remote.SHA1},
		"--restore-wait":   {RestoreWait: -1},
		"--gateway-listen": {GatewayListen: "8099"},
		"--gateway-key":    {GatewayListen: "127.0.0.1:0", GatewayCert: "cert.pem"},
		"--gateway-url":    {GatewayListen: "127.0.0.1:0", GatewayURL: "gateway.invalid:8099"},
	} {
		if _, err := New(remote.Config{URL: "https://bridge.invalid"}, options); err == nil || !strings.Contains(err.Error(), flag) {
			t.Errorf("%+v gives %v", options, err)
		}
	}
}
