package spool

import (
	"strings"
	"testing"
	"time"
)

func TestIdleDownloadsAreTrimmed(t *testing.T) {
	for _, c := range []struct {
		size int64
		idle time.Duration
		kept bool
	}{{1, 2 * busyFor, true}, {1, 2 * idleFor, false}, {roomyBytes + 1, 0, true}, {roomyBytes + 1, 2 * busyFor, false}} {
		downloads := Downloads{Dir: Dir(t.TempDir())}
		blob, err := downloads.Dir.Write(strings.NewReader("x"), nil)
		if err != nil {
			t.Fatal(err)
		}
		blob.Size = c.size
		downloads.Add("key", blob)
		downloads.Trim(downloads.held["key"].used.Add(c.idle))
		file := downloads.Open("key")
		if _ = file.Close(); (file != nil) != c.kept {
			t.Errorf("%+v: the opposite happened", c)
		}
	}
}
