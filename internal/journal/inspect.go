package journal

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gofrs/flock"
)

// Contents is what a state directory holds.
type Contents struct {
	// Location is the repository, or "" if the directory was never used.
	Location string
	// InUse is set while a mount has the directory open.
	InUse bool
	// Records are in order. None is Stored, and none is Writing unless InUse.
	Records []Record
}

// Inspect reads a state directory, mounted or not, and changes nothing.
func Inspect(stateDir string) (Contents, error) {
	found, err := read(stateDir)
	if err != nil {
		return Contents{}, fmt.Errorf("state directory %s: %w", stateDir, err)
	}
	found.InUse = inUse(stateDir)
	if !found.InUse {
		for i, record := range found.Records {
			found.Records[i] = afterCrash(record)
		}
	}
	found.Records = slices.DeleteFunc(found.Records, func(r Record) bool { return r.State == Stored })
	return found, nil
}

func inUse(stateDir string) bool {
	lock := flock.New(filepath.Join(stateDir, "lock"), flock.SetFlag(os.O_RDONLY))
	defer lock.Close()
	locked, err := lock.TryRLock()
	return err == nil && !locked
}

// afterCrash is what a record means once the process that wrote it is gone.
func afterCrash(record Record) Record {
	switch {
	case record.State != Writing:
	case record.Size == 0:
		record.State = Stored // Nothing was written, so there is nothing to keep.
	default:
		record.State, record.Reason = Kept, "it was still being written when the mount ended"
	}
	return record
}

func read(stateDir string) (Contents, error) {
	location, err := readIdentity(stateDir)
	if err != nil {
		return Contents{}, err
	}
	files, err := os.ReadDir(filepath.Join(stateDir, folderName))
	if ignoreMissing(err) != nil {
		return Contents{}, err
	}
	found := Contents{Location: location}
	seen := map[string]bool{}
	for _, file := range files {
		suffix := filepath.Ext(file.Name())
		id := strings.TrimSuffix(file.Name(), suffix)
		if seen[id] || suffix != recordSuffix && suffix != bytesSuffix {
			continue
		}
		seen[id] = true
		record, err := readRecord(stateDir, id)
		if err != nil {
			return Contents{}, fmt.Errorf("record %s: %w", id, err)
		}
		found.Records = append(found.Records, record)
	}
	slices.SortStableFunc(found.Records, func(a, b Record) int { return cmp.Compare(a.Sequence, b.Sequence) })
	return found, nil
}

// readRecord fails only for a newer format. Damage makes a kept record.
func readRecord(stateDir, id string) (Record, error) {
	text, err := os.ReadFile(filepath.Join(stateDir, folderName, id+recordSuffix))
	blank := ignoreMissing(err) == nil && len(text) == 0
	var record Record
	var damagedTail bool
	if err == nil {
		record, damagedTail, err = decodeLines(text)
	}
	if errors.Is(err, errNewer) {
		return Record{}, err
	}
	staged, stagedErr := os.Stat(BytesPath(stateDir, id))
	switch {
	case blank && stagedErr != nil:
		record.State = Stored // The process died while it made the record, or has just deleted it.
	case err != nil:
		record = Record{Operation: Put, State: Kept, Reason: "its record is damaged or missing: " + err.Error()}
	case damagedTail && record.State != Stored:
		record.State, record.Reason = Kept, "the last line of its record is damaged"
	}
	record.ID = id
	if record.Digests == nil && stagedErr == nil {
		record.Size = staged.Size()
		record.Since = cmp.Or(record.Since, staged.ModTime())
	}
	return record, nil
}
