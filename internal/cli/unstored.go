package cli

import (
	"fmt"
	"slices"

	"github.com/durafs/durafs/internal/control"
	"github.com/durafs/durafs/internal/journal"
)

// onTheirWay leaves out restores, which put nothing at risk.
func onTheirWay(status control.Status) []control.Transfer {
	return slices.DeleteFunc(slices.Concat(status.Uploading, status.Pending), isRestore)
}

func isRestore(t control.Transfer) bool { return t.Operation == "get" }

func unstoredIn(status control.Status) []control.Transfer {
	return slices.DeleteFunc(append(onTheirWay(status), status.Kept...), isRestore)
}

// leftUnmounted has an error for each idle state directory that holds changes.
func leftUnmounted() (left []error) {
	for _, dir := range knownStateDirs() {
		if isPresent(dir) {
			continue
		}
		if err := leftIn(dir); err != nil {
			left = append(left, err)
		}
	}
	return left
}

// leftIn is the error for what the journal of an ended mount still holds, or nil.
func leftIn(stateDir string) error {
	contents, err := journal.Inspect(stateDir)
	if err != nil {
		return err
	}
	return unstoredError(len(contents.Records), stateDir)
}

func unstoredError(changes int, stateDir string) error {
	if changes == 0 {
		return nil
	}
	return withExit(exitUnstored, fmt.Errorf("%s not stored; see: durafs recover --state-dir %s",
		counted(changes, "change"), shellWord(stateDir)))
}
