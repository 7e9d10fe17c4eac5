package fedora

import (
	"testing"

	"github.com/durafs/durafs/integration/internal/mountsuite"
	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/fedora"
	"github.com/durafs/durafs/remote/storetest"
)

// quickStart suits a server that lives for a minute.
const quickStart = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Xms512m"

func TestFedora(t *testing.T) {
	if given, ok := givenServer(t); ok {
		testServer(t, given)
		return
	}
	for _, release := range []string{"6.5.1", "5.1.1", "4.7.5"} {
		t.Run(release, func(t *testing.T) {
			s := startServer(t, release, quickStart)
			testServer(t, s)
			runCases(t, s, externalCases)
			if s.major == 6 {
				t.Run("User", func(t *testing.T) {
					s := s.asUser()
					runSuites(t, s)
					runCases(t, s, userCases)
				})
			}
		})
	}
}

func testServer(t *testing.T, s server) {
	runSuites(t, s)
	runCases(t, s, storeCases)
	runCases(t, s, historyCases)
	runCases(t, s, mountCases)
}

func runSuites(t *testing.T, s server) {
	t.Run("Store", func(t *testing.T) {
		storetest.Run(t, storetest.Options{
			New:    func(config remote.Config) (remote.Store, error) { return fedora.New(config, fedora.Options{}) },
			Fresh:  func(t *testing.T) (remote.Config, string) { return s.fresh(t).storeConfig(), "" },
			Xattrs: []string{"dc.subject", "dc.description"},
		})
	})
	t.Run("Mount", func(t *testing.T) {
		mountsuite.Run(t, mountsuite.Target{Fresh: func(t *testing.T) rig.Config { return s.fresh(t).config() }})
	})
}

// testCase runs in a new container, on servers from one major version to another.
type testCase struct {
	name     string
	from, to int
	run      func(*testing.T, container)
}

func runCases(t *testing.T, s server, cases []testCase) {
	for _, c := range cases {
		if c.from <= s.major && s.major <= c.to {
			t.Run(c.name, func(t *testing.T) { c.run(t, s.fresh(t)) })
		}
	}
}
