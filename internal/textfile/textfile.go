// Package textfile reads text files as editors and shells save them: with a
// byte-order mark, as UTF-16, or with CRLF. It alters no other byte, so text
// that is not UTF-8 passes through.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/dustin/go-humanize"
	"golang.org/x/text/encoding/unicode"
)

// sample is how many bytes decide whether text without a mark is UTF-16.
const sample = 512

// Read decodes the file at path, which may hold up to limit bytes.
func Read(path string, limit int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err != nil {
		return "", err
	}
	if int64(len(data)) > limit {
		return "", fmt.Errorf("%s is over the limit of %s", path, humanize.IBytes(uint64(limit)))
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode returns data with no byte-order mark and with "\n" for each line end.
// A lone "\r" ends a line only in a file that has no "\n".
func Decode(data []byte) (string, error) {
	if order, wide := byteOrder(data); wide {
		if len(data)%2 != 0 {
			return "", errors.New("the UTF-16 text ends in the middle of a character")
		}
		var err error
		if data, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	if bytes.IndexByte(data, 0) >= 0 {
		return "", errors.New("not a text file; save it as UTF-8")
	}
	data = bytes.TrimPrefix(data, []byte("\uFEFF"))
	lineEnd := "\r\n"
	if bytes.IndexByte(data, '\n') < 0 {
		lineEnd = "\r"
	}
	return string(bytes.ReplaceAll(data, []byte(lineEnd), []byte("\n"))), nil
}

// byteOrder knows UTF-16 by its mark, or by the zero half of each ASCII letter.
func byteOrder(data []byte) (order unicode.Endianness, wide bool) {
	switch {
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}):
		return unicode.LittleEndian, true
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}):
		return unicode.BigEndian, true
	}
	head := data[:min(len(data), sample)]
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	if zeros[0] > zeros[1] {
		return unicode.BigEndian, zeros[0] > len(head)/4
	}
	return unicode.LittleEndian, zeros[1] > len(head)/4
}
