package chunks

import (
	"cmp"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sort"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/durafs/durafs/internal/textfile"
)

const (
	// MaxManifestSize leaves room for MaxCount chunks with the longest IDs.
	MaxManifestSize = 16 << 20

	schemaVersion = "0.2"
	namespace     = "duracloud.org"
)

// Manifest describes a chunked file. An MD5 is "" where none was recorded.
type Manifest struct {
	ID, MediaType, MD5 string
	Size               int64
	// Chunks are in the order of their bytes.
	Chunks []Chunk
}

// Chunk is one part of a file.
type Chunk struct {
	ID, MD5      string
	Offset, Size int64
}

// At returns the chunk that holds the byte at offset, which lies in the file.
func (m *Manifest) At(offset int64) Chunk {
	return m.Chunks[sort.Search(len(m.Chunks), func(i int) bool { return m.Chunks[i].Offset+m.Chunks[i].Size > offset })]
}

type document struct {
	XMLName   xml.Name
	Namespace string `xml:"xmlns:dur,attr"`
	Header    struct {
		Version string `xml:"schemaVersion,attr"`
		Source  struct {
			ID        string `xml:"contentId,attr"`
			MediaType string `xml:"mimetype"`
			sized
		} `xml:"sourceContent"`
	} `xml:"header"`
	Chunks []chunkElement `xml:"chunks>chunk"`
}

type chunkElement struct {
	ID    string `xml:"chunkId,attr"`
	Index string `xml:"index,attr"`
	sized
}

type sized struct {
	Size string `xml:"byteSize"`
	MD5  string `xml:"md5"`
}

func (s sized) parse() (size int64, md5 string, err error) {
	size, err = strconv.ParseInt(strings.TrimSpace(s.Size), 10, 64)
	if err != nil || size < 0 {
		return 0, "", fmt.Errorf("%.40q is no size", s.Size)
	}
	md5 = strings.ToLower(strings.TrimSpace(s.MD5))
	if md5 == "" || md5 == "md5-not-preserved" {
		return size, "", nil
	}
	if !IsMD5(md5) {
		return 0, "", fmt.Errorf("%.40q is no MD5", s.MD5)
	}
	return size, md5, nil
}

// IsMD5 reports whether text is an MD5 in hex.
func IsMD5(text string) bool {
	sum, err := hex.DecodeString(text)
	return err == nil && len(sum) == 16
}

// Marshal writes the manifest as DuraCloud's chunker does.
func (m *Manifest) Marshal() []byte {
	doc := document{XMLName: xml.Name{Local: "dur:chunksManifest"}, Namespace: namespace}
	doc.Header.Version = schemaVersion
	source := &doc.Header.Source
	source.ID, source.MediaType, source.sized = m.ID, m.MediaType, newSized(m.Size, m.MD5)
	for i, chunk := range m.Chunks {
		doc.Chunks = append(doc.Chunks, chunkElement{chunk.ID, strconv.Itoa(i), newSized(chunk.Size, chunk.MD5)})
	}
	// Marshal fails only for types that it does not know.
	text, _ := xml.Marshal(doc)
	return append([]byte(xml.Header), text...)
}

func newSized(size int64, md5 string) sized {
	return sized{strconv.FormatInt(size, 10), cmp.Or(md5, "MD5-not-preserved")}
}

// Parse reads the manifest of the file with that ID.
func Parse(id string, data []byte) (*Manifest, error) {
	doc, err := decode(data)
	if err != nil {
		return nil, err
	}
	m := &Manifest{ID: id, MediaType: strings.TrimSpace(doc.Header.Source.MediaType)}
	if m.Size, m.MD5, err = doc.Header.Source.parse(); err != nil {
		return nil, err
	}
	for _, element := range doc.Chunks {
		chunk := Chunk{ID: element.ID}
		if file, n, _ := ParseID(chunk.ID); file != id || n < 0 {
			return nil, fmt.Errorf("it lists %.200q, which is no chunk of this file", chunk.ID)
		}
		if chunk.Size, chunk.MD5, err = element.parse(); err != nil {
			return nil, err
		}
		m.Chunks = append(m.Chunks, chunk)
	}
	return m, m.arrange()
}

func decode(data []byte) (*document, error) {
	if !utf8.Valid(data) && strings.Contains(strings.ToLower(string(data[:min(len(data), 100)])), "iso-8859-1") {
		data, _ = charmap.ISO8859_1.NewDecoder().Bytes(data)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	decoder := xml.NewDecoder(strings.NewReader(text))
	decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	var doc document
	switch err := decoder.Decode(&doc); {
	case errors.Is(err, io.EOF):
		return nil, errors.New("it holds no XML")
	case err != nil:
		return nil, err
	case doc.XMLName.Local != "chunksManifest":
		return nil, fmt.Errorf("its root is %.40q, not chunksManifest", doc.XMLName.Local)
	case doc.Header.Version != schemaVersion && doc.Header.Version != "":
		return nil, fmt.Errorf("its schema is %.40q, and only %s is known", doc.Header.Version, schemaVersion)
	case len(doc.Chunks) == 0:
		return nil, errors.New("it lists no chunks")
	}
	return &doc, nil
}

// arrange orders the chunks by the number in their IDs, as the stitcher does.
func (m *Manifest) arrange() error {
	slices.SortFunc(m.Chunks, func(a, b Chunk) int { return cmp.Compare(number(a), number(b)) })
	var offset int64
	for i := range m.Chunks {
		chunk := &m.Chunks[i]
		if i > 0 && number(*chunk) == number(m.Chunks[i-1]) {
			return fmt.Errorf("it lists chunk %d twice", number(*chunk))
		}
		if chunk.Size > math.MaxInt64-offset {
			return errors.New("its chunks are impossibly large")
		}
		chunk.Offset, offset = offset, offset+chunk.Size
	}
	if offset != m.Size {
		return fmt.Errorf("its chunks have %d bytes, and the file %d", offset, m.Size)
	}
	return nil
}

func number(chunk Chunk) int {
	_, n, _ := ParseID(chunk.ID)
	return n
}
