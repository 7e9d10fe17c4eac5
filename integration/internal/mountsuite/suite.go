// Package mountsuite holds the mount tests that every writable repository must
// pass: rsync, odd names, xattrs, everyday tools, faults and two writers.
package mountsuite

import (
	"testing"

	"github.com/durafs/durafs/integration/internal/faultproxy"
	"github.com/durafs/durafs/integration/internal/rig"
)

// Target is a repository, and the ways in which it differs from DuraCloud.
type Target struct {
	// Fresh returns the Config for a new, empty, writable folder. Its URL is
	// http on loopback, and must also work through a proxy at another port.
	Fresh func(t *testing.T) rig.Config
	// Folder is where that folder lies below the mount point.
	Folder string

	// WriteBack is set if close does not wait for the repository. It is for [Files] alone.
	WriteBack bool
	// Flat is set if the folder cannot hold folders.
	Flat bool
	// NoSymlinks and NoXattrs are set if files cannot be or have those.
	NoSymlinks, NoXattrs bool
	// LocalStat is set if only the mount that set a time or mode knows it.
	LocalStat bool
	// LocalNames is set if only the mount that wrote a file sees it under its name.
	LocalNames bool
	// Xattrs are two names, after "user.", that take any line of text. The
	// default is dc.title and dc.description.
	Xattrs []string
	// Refuses reports a name of [OddNames] that must fail at open. It may be nil.
	Refuses func(name string) bool

	// Upload matches the request that carries a file's bytes. The default is
	// any write with a Content-Length of 64 KiB or more, or with none.
	Upload faultproxy.Match
	// Download matches a request for a file's bytes. The default is a GET whose
	// path has "master" in it, which is in the name of each file read under a fault.
	Download faultproxy.Match
}

// Run runs the whole suite, as subtests.
func Run(t *testing.T, target Target) {
	t.Run("Files", func(t *testing.T) { Files(t, target) })
	t.Run("Faults", func(t *testing.T) { Faults(t, target) })
}

// Files tests what users do with a healthy repository.
func Files(t *testing.T, target Target) {
	t.Run("RsyncTwice", target.rsyncTwice)
	t.Run("OddNames", target.oddNames)
	t.Run("Tools", target.tools)
	if !target.NoXattrs {
		t.Run("Xattrs", target.xattrs)
	}
	if !target.LocalNames && !target.WriteBack {
		t.Run("TwoWriters", target.twoWriters)
	}
}

// Faults tests the repository behind a proxy that misbehaves.
func Faults(t *testing.T, target Target) {
	t.Run("PassingFaults", target.passingFaults)
	t.Run("WrongBytes", target.wrongBytes)
	t.Run("LostReplies", target.lostReplies)
	t.Run("RefusedUpload", target.refusedUpload)
	t.Run("Outage", target.outage)
}
