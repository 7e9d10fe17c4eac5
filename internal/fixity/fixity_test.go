package fixity

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/fixity/sumfile"
	"github.com/durafs/durafs/remote"
)

func TestVerifyGivesEachFileItsVerdict(t *testing.T) {
	s := newSite(t)
	good, bad := s.add("d/e/good", "good"), s.add("d/bad", "bad", rotten)
	s.add("d/empty", "")
	s.add("d/bare", "bare", undigested)
	for _, name := range []string{"d/cold", "d/denied", "d/flipped", "d/short", "d/rewritten", "outside"} {
		s.add(name, "data")
	}
	s.pending.Store(&[]control.Transfer{{Operation: "put", Path: "d/new"}, {Operation: "put", Path: "d/rewritten"}, {Operation: "put", Path: "d2"}})
	var flipped atomic.Bool
	s.setFault(func(_ context.Context, path string, _ int64) ([]byte, error) {
		if path == "d/flipped" && !flipped.Swap(true) {
			return []byte("dbta"), nil
		}
		return map[string][]byte{"d/short": []byte("da")}[path], map[string]error{"d/cold": remote.ErrCold, "d/denied": remote.ErrDenied}[path]
	})
	s.want(map[string]Status{
		"e/good": OK, "empty": OK, "flipped": OK, "bad": Damaged, "short": Damaged, "bare": Unchecked,
		"cold": Unchecked, "denied": Unreadable, "new": Queued, "rewritten": Queued,
	}, s.verify("d"))
	s.want(map[string]Status{"": Missing}, s.verify("nowhere"))
	s.want(map[string]Status{"": Queued}, s.verify("d/new"))

	s.remount()
	for suffix, entry := range map[string]remote.Entry{"Z ok": good, "Z damaged": bad} {
		if value, _ := s.ledger.Last(entry); !strings.HasSuffix(value, suffix) {
			t.Errorf("the last check of %s is %q", entry.Path, value)
		}
	}
	if value, found := s.ledger.Last(s.add(good.Path, "newer")); found {
		t.Errorf("a new version has the check %q", value)
	}
}

func TestAnInterruptedRunResumes(t *testing.T) {
	s := newSite(t)
	s.add("done", "done")
	s.add("bad", "bad", rotten)
	long := s.add("long", strings.Repeat("0123456789abcdef", (rangesAhead+3)*rangeSize/16))
	interrupt := func() {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		// The last range is asked for only when the first two have been hashed.
		var awaited atomic.Int64
		arrive := func() {
			if awaited.Add(1) == 3 {
				cancel()
			}
		}
		s.setFault(func(ctx context.Context, _ string, offset int64) ([]byte, error) {
			if offset != long.Size-rangeSize {
				return nil, nil
			}
			arrive()
			<-ctx.Done()
			return nil, ctx.Err()
		})
		if err := Verify(ctx, s.client, []string{""}, false, Observer{Result: func(Result) { arrive() }}); !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
		s.remount()
		s.setFault(nil)
	}
	verdicts := map[string]Status{"done": OK, "bad": Damaged, "long": OK}
	wantAllRead := func(check func(Observer) error) {
		t.Helper()
		s.remount()
		if results := s.want(verdicts, check); results["done"].Resumed || s.store.sent.Load() < long.Size {
			t.Errorf("a new run read only %d bytes", s.store.sent.Load())
		}
	}

	interrupt()
	if results := s.want(verdicts, s.verify("")); !results["done"].Resumed || s.store.sent.Load() > long.Size-rangeSize {
		t.Errorf("the second run read %d bytes", s.store.sent.Load())
	}
	wantAllRead(s.verify(""))
	interrupt()
	wantAllRead(func(observer Observer) error { return Verify(t.Context(), s.client, []string{""}, true, observer) })
}

func TestAnOutageStopsTheRun(t *testing.T) {
	s := newSite(t)
	for i := range 3 * maxFailures {
		s.add(fmt.Sprint(i), "data")
	}
	s.setFault(func(context.Context, string, int64) ([]byte, error) { return nil, remote.ErrUnavailable })
	results := 0
	if err := s.verify("")(Observer{Result: func(Result) { results++ }}); err == nil || results > 2*maxFailures {
		t.Errorf("%d results, and the error %v", results, err)
	}
}

func TestADamagedLedgerStartsAgain(t *testing.T) {
	s := newSite(t)
	entry := s.add("f", "data")
	s.must(os.WriteFile(filepath.Join(s.dir, ledgerFile), []byte(strings.Repeat("junk", 10_000)), 0o600))
	s.want(map[string]Status{"f": OK}, s.verify(""))
	s.remount()
	if _, found := s.ledger.Last(entry); !found {
		t.Error("the check was not recorded")
	}
}

func TestAgainst(t *testing.T) {
	s := newSite(t)
	local := s.localTree(map[string]string{
		"a/same": "same", "empty": "", "changed": "local", "longer": "local", "missing": "x", "bare": "x", "folder": "x",
		"caf\u00e9/th\u00e9": "x", "queued": "x", "moving/file": "x", "not link": "a/same", "bad\xff": "x",
	})
	s.must(errors.Join(
		os.Symlink("a/same", local+"/link"), os.Mkdir(local+"/vacant", 0o700), os.Mkdir(local+"/lost", 0o700),
		syscall.Mkfifo(local+"/pipe", 0o600),
	))
	for path, data := range map[string]string{
		"a/same": "same", "empty": "", "changed": "LOCAL", "longer": "local!", "folder/x": "x", "vacant/extra": "x",
		"cafe\u0301/th\u00e9": "x", "queued": "x", "moving/file": "x", "bad\xff": "x",
	} {
		s.add("d/"+path, data)
	}
	s.add("d/bare", "x", undigested)
	for _, path := range []string{"d/link", "d/not link"} {
		s.add(path, "a/same", func(entry *remote.Entry) { entry.Attributes.LinkTarget = "a/same" })
	}
	s.pending.Store(&[]control.Transfer{{Operation: "remove", Path: "d/queued"}, {Operation: "rename", From: "d/moving", Path: "moved"}})

	against := func(root, local string) func(Observer) error {
		return func(observer Observer) error { return Against(t.Context(), s.client, root, local, observer) }
	}
	s.want(map[string]Status{
		"a/same": OK, "empty": OK, "link": OK, "vacant": OK, "bad\xff": OK,
		"changed": Different, "longer": Different, "folder": Different, "not link": Different,
		"missing": Missing, "lost": Missing, "caf\u00e9/th\u00e9": OtherForm,
		"queued": Queued, "moving/file": Queued, "bare": Unchecked, "pipe": Unchecked,
	}, against("d", local))
	s.want(map[string]Status{"": OK}, against("d/a/same", local+"/a/same"))
	if s.store.sent.Load() != 0 {
		t.Errorf("it downloaded %d bytes", s.store.sent.Load())
	}
}

func TestManifestsDownloadOnlyWhatIsNotRecorded(t *testing.T) {
	s := newSite(t)
	s.add("d/sub/a", "aaa")
	s.add("d/b", "bbb")
	s.add("d/rotten", "ccc", rotten)
	check := func(algorithm remote.Algorithm) func(Observer) error {
		lines, err := sumfile.Parse(fmt.Sprintf("%s  sub\\a\n%[1]s  b\n%[1]s  gone\n%[1]s  sub\n%s  rotten", sum(algorithm, "aaa"), sum(algorithm, "ccc")), false)
		s.must(err)
		return func(observer Observer) error { return CheckManifest(t.Context(), s.client, "d", lines, observer) }
	}
	verdicts := map[string]Status{"sub/a": OK, "b": Different, "gone": Missing, "sub": Different, "rotten": Different}
	s.want(verdicts, check(remote.MD5))
	files, err := MakeManifest(t.Context(), s.client, "d", "", Observer{})
	if err != nil || len(files) != 3 || files[0].Found != sum(remote.MD5, "bbb") || s.store.sent.Load() != 0 {
		t.Errorf("got %+v and %v, having downloaded %d bytes", files, err, s.store.sent.Load())
	}

	verdicts["rotten"] = Damaged
	s.want(verdicts, check(remote.SHA256))
	s.want(map[string]Status{"rotten": Damaged}, func(observer Observer) (err error) {
		files, err = MakeManifest(t.Context(), s.client, "d", remote.SHA512, observer)
		return err
	})
	if len(files) != 2 || files[1].Path != "sub/a" || files[1].Found != sum(remote.SHA512, "aaa") {
		t.Errorf("got %+v", files)
	}
}
