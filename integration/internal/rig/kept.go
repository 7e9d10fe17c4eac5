package rig

import (
	"path/filepath"
	"slices"

	"github.com/durafs/durafs/internal/control"
)

// Kept returns the latest kept change of the file at path, in the mount.
func (m *Mount) Kept(path string) control.Transfer {
	m.t.Helper()
	status := m.Status()
	for _, kept := range slices.Backward(status.Kept) {
		if m.Path(kept.Path) == path {
			return kept
		}
	}
	m.t.Fatalf("%s is not kept: %+v", path, status)
	return control.Transfer{}
}

// KeptBytes is what "durafs recover export" gives for the file at path.
func (m *Mount) KeptBytes(path string) []byte {
	m.t.Helper()
	return m.Export(m.Kept(path).ID)
}

// Export is what "durafs recover export" gives for id.
func (m *Mount) Export(id string) []byte {
	m.t.Helper()
	exported := filepath.Join(m.t.TempDir(), "exported")
	m.Durafs("recover", "export", "--state-dir", m.StateDir, id, exported).OK()
	return ReadFile(m.t, exported)
}

// WantSettled fails the test unless all that is pending gets stored, nothing is
// kept, and no staged file remains. No file may be open for writing.
func (m *Mount) WantSettled() {
	m.t.Helper()
	m.Sync()
	if kept := m.Status().Kept; len(kept) > 0 {
		m.t.Fatalf("kept: %+v", kept)
	}
	Eventually(m.t, "the journal is empty", func() bool { return len(m.Journaled()) == 0 })
}
