package journal

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/durafs/durafs/internal/lossless"
)

// A record file has one line per state of the record, and the last whole line
// counts. A line is "CRC32 JSON", and starts with a line feed so that it also
// stands apart from one that a full disk cut short.

var errNoLine = errors.New("no intact line")

type line struct {
	Format int `json:"format"`
	Record
}

func encodeLine(record Record) ([]byte, error) {
	text, err := json.Marshal(line{Format, record.mapText(lossless.Escape)})
	if err != nil {
		return nil, err
	}
	return fmt.Appendf(nil, "\n%08x %s", crc32.ChecksumIEEE(text), text), nil
}

// decodeLines returns the last intact line, and whether a damaged one follows it.
func decodeLines(file []byte) (record Record, damagedTail bool, err error) {
	lines := bytes.Split(bytes.TrimSpace(file), []byte("\n"))
	for i := len(lines) - 1; i >= 0; i-- {
		sum, text, _ := bytes.Cut(bytes.TrimSpace(lines[i]), []byte(" "))
		var decoded line
		malformed := json.Unmarshal(text, &decoded) != nil
		if decoded.Format > Format {
			return Record{}, false, newerFormat(decoded.Format)
		}
		if !malformed && string(sum) == fmt.Sprintf("%08x", crc32.ChecksumIEEE(text)) {
			return decoded.mapText(lossless.Unescape), i < len(lines)-1, nil
		}
	}
	return Record{}, false, errNoLine
}

func (r Record) mapText(convert func(string) string) Record {
	r.Path, r.Reason = convert(r.Path), convert(r.Reason)
	r.Base, r.Source = lossless.Entry(r.Base, convert), lossless.Entry(r.Source, convert)
	r.Attributes = lossless.Attributes(r.Attributes, convert)
	return r
}
