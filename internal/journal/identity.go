package journal

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Format is the version of the state directory and of its records.
const Format = 1

const identityName = "state.json"

var errNewer = errors.New("written by a newer durafs")

// identity says whose changes a state directory holds.
type identity struct {
	Format   int    `json:"format"`
	Location string `json:"location"`
}

func newerFormat(format int) error {
	return fmt.Errorf("%w: format %d, and this one reads up to %d; upgrade durafs", errNewer, format, Format)
}

// readIdentity returns the location, or "" for a directory that was never used.
func readIdentity(stateDir string) (string, error) {
	text, err := os.ReadFile(filepath.Join(stateDir, identityName))
	if err != nil {
		return "", ignoreMissing(err)
	}
	var found identity
	if err := json.Unmarshal(text, &found); err != nil {
		return "", fmt.Errorf("%s is damaged (%w); delete it if the directory belongs to this repository", identityName, err)
	}
	if found.Format > Format {
		return "", newerFormat(found.Format)
	}
	return found.Location, nil
}

func writeIdentity(stateDir, location string) error {
	text, err := json.Marshal(identity{Format, location})
	if err != nil {
		return err
	}
	return replaceFile(filepath.Join(stateDir, identityName), append(text, '\n'))
}
