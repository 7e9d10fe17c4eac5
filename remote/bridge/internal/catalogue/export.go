package catalogue

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

// header is the first line of an export. Each further line is a record.
type header struct {
	Format  int    `json:"durafs_bridge_catalogue"`
	Bridge  string `json:"bridge"`
	Records int    `json:"records"`
}

// Export writes the folders and the preserved files, and counts the files
// that it must leave out because they are not preserved yet.
func (tx *Tx) Export(bridge string) (text []byte, unsafe int) {
	var lines []byte
	head := header{Format: Format, Bridge: bridge}
	for record := range tx.Below("") {
		switch {
		case record.Removed:
		case record.Unsafe():
			unsafe++
		default:
			line, err := encodeRecord(record.atRest())
			tx.fail(err)
			lines = append(append(lines, line...), '\n')
			head.Records++
		}
	}
	text, err := json.Marshal(head)
	tx.fail(err)
	return slices.Concat(text, []byte{'\n'}, lines), unsafe
}

// atRest leaves out what means something on this machine only.
func (r Record) atRest() Record {
	r.Blob, r.Job, r.Replaced, r.Purge, r.Removed = "", "", false, false, false
	return r
}

// ParseExport reads an export, or a list with a file ID of the draft on each line.
func ParseExport(text string) ([]Record, error) {
	var head *header
	var records []Record
	for i, line := range strings.Split(text, "\n") {
		var record Record
		var err error
		switch line = strings.TrimSpace(line); {
		case line == "":
			continue
		case head != nil:
			record, err = parseRecord(line)
		case records == nil && line[0] == '{':
			if head, err = parseHeader(line); err == nil {
				continue
			}
		default:
			record, err = parseID(strings.Trim(line, `"`))
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		records = append(records, record)
	}
	if head == nil && records == nil {
		return nil, errors.New("it is empty")
	}
	if head != nil && head.Records != len(records) {
		return nil, fmt.Errorf("it has %d records, and its first line promises %d: it was cut or edited", len(records), head.Records)
	}
	return records, nil
}

func parseHeader(line string) (*header, error) {
	var head header
	if json.Unmarshal([]byte(line), &head) != nil || head.Format < 1 {
		return nil, errors.New("this is no export of a durafs catalogue")
	}
	if head.Format > Format {
		return nil, newerFormat(head.Format)
	}
	return &head, nil
}

func parseRecord(line string) (Record, error) {
	record, err := decodeRecord([]byte(line))
	switch {
	case err != nil:
		return record, err
	case !treepath.Valid(record.Path), record.Path == "" && !record.IsFolder():
		return record, fmt.Errorf("%.100q is no valid path", record.Path)
	case record.IsFolder() && record.Name == otm.Name{}:
		return Record{Path: record.Path, Attributes: record.Attributes}, nil
	case record.State != Preserved || record.Name == otm.Name{} || record.Size < 0,
		record.Stamp != foreignStamp && !otm.ValidStamp(record.Stamp):
		return record, fmt.Errorf("%.100q is not described as a preserved file", record.Path)
	}
	for _, digest := range record.Digests {
		if !otm.ValidDigest(digest) {
			return record, fmt.Errorf("%.100q has a malformed checksum", record.Path)
		}
	}
	return record.atRest(), nil
}

func parseID(id string) (Record, error) {
	name := otm.Name{ID: id}
	origin, ours := otm.OriginOf(name)
	if !ours {
		return Record{}, fmt.Errorf("%.100q is no file ID that durafs made", id)
	}
	return FromBridge(otm.File{Name: name, Size: origin.Size}), nil
}
