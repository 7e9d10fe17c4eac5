// Package storetest checks that a [remote.Store] keeps its contract.
//
// No case is skipped. Where a Store lacks something, by its Traits, its
// optional interfaces or the [Options], the case checks the refusal instead.
package storetest

import (
	"testing"

	"github.com/durafs/durafs/remote"
)

// Options describe the Store under test.
type Options struct {
	// New makes a Store. The suite sets StateDir and Timeout, and puts a relay
	// on another loopback port into URL.
	New func(remote.Config) (remote.Store, error)
	// Fresh is called once for each case. It gives the way to a new, empty,
	// writable folder, and the path of that folder in the Store.
	Fresh func(*testing.T) (config remote.Config, folder string)

	// Xattrs are two names that can hold plain text, or none if no name can.
	Xattrs []string
	// Flat says that the folder can hold only files.
	Flat bool
	// ByContent says that each file is also listed under its first digest, and
	// that other names are known only to the Store that gave them.
	ByContent bool
	// Many is how many files the longest listing has. The default is 24.
	Many int
}

var cases = []struct {
	name string
	run  func(*tree)
}{
	{"Connect", testConnect},
	{"Absent", testAbsent},
	{"PutAndRead", testPutAndRead},
	{"Conditions", testConditions},
	{"BadContent", testBadContent},
	{"Remove", testRemove},
	{"Names", testNames},
	{"List", testList},
	{"Folders", testFolders},
	{"Attributes", testAttributes},
	{"Copy", testCopy},
	{"Move", testMove},
	{"Restart", testRestart},
	{"LostReplies", testLostReplies},
	{"Outage", testOutage},
}

// Run runs each case as a subtest.
func Run(t *testing.T, options Options) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { c.run(newTree(t, options)) })
	}
}
