package fedora

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

const (
	listedFiles = 1000
	streamBytes = 512 << 20
	// rounds follow one that warms the server up.
	rounds = 5
)

// BenchmarkFedora reports the median of a few rounds, each on a new mount with
// an empty cache. Run it with -benchtime 1x.
func BenchmarkFedora(b *testing.B) {
	s, given := givenServer(b)
	if !given {
		s = startServer(b, "6.5.1", "")
		b.Run("List", func(b *testing.B) { benchmarkList(b, s) })
	}
	b.Run("Stream", func(b *testing.B) { benchmarkStream(b, s) })
}

func median(round func() time.Duration) float64 {
	round()
	seconds := make([]float64, rounds)
	for i := range seconds {
		seconds[i] = round().Seconds()
	}
	slices.Sort(seconds)
	return seconds[rounds/2]
}

// onNewMount times a script, and checks what it prints.
func onNewMount(b *testing.B, config rig.Config, script, want string, before func()) time.Duration {
	m := rig.Mounted(b, config)
	defer m.Unmount()
	before()
	start := time.Now()
	if got := m.Sh(script); !strings.HasPrefix(got, want) {
		b.Fatalf("%s printed %q, want %q", script, got, want)
	}
	return time.Since(start)
}

func benchmarkList(b *testing.B, s server) {
	c := s.fresh(b)
	c.must("PUT", "box", "")
	for i := range listedFiles {
		c.put(fmt.Sprintf("box/scan-%04d.txt", i), fmt.Sprint(i))
	}
	list := func(config rig.Config, before func()) time.Duration {
		return onNewMount(b, config, "ls -l box | grep -c scan-", fmt.Sprintln(listedFiles), before)
	}
	asAdmin := median(func() time.Duration { return list(c.config(), func() {}) })
	proxy := faultproxy.New(b, c.url)
	list(c.config().At(proxy.URL), proxy.Reset)
	// A new mount describes its root meanwhile, whatever is asked of it.
	b.ReportMetric(float64(len(proxy.Requests(faultproxy.PathHas("/box")))), "admin-requests")

	c.server = s.asUser()
	asUser := median(func() time.Duration { return list(c.config(), func() {}) })
	b.ReportMetric(asAdmin, "admin-s")
	b.ReportMetric(asUser, "user-s")
	b.ReportMetric(asUser/asAdmin, "user/admin")
}

func benchmarkStream(b *testing.B, s server) {
	c := s.fresh(b)
	c.put("master", string(rig.Bytes(1, streamBytes)))
	login := b.TempDir() + "/login"
	rig.WriteFile(b, login, fmt.Sprintf("user = %q\n", s.as.user+":"+s.as.password))
	curl := median(func() time.Duration {
		start := time.Now()
		rig.Shell(b, b.TempDir(), `curl -fsS -K "$1" "$2" | sha512sum`, login, c.url+"/master").OK()
		return time.Since(start)
	})
	// The mount checks the digest itself.
	mount := median(func() time.Duration {
		return onNewMount(b, c.config(), "cat master > /dev/null; stat -c %s master", fmt.Sprintln(streamBytes), func() {})
	})
	b.ReportMetric(curl, "curl-s")
	b.ReportMetric(mount, "mount-s")
	b.ReportMetric(mount/curl, "mount/curl")
}
