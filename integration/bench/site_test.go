package bench

import (
	"encoding/binary"
	"fmt"
	"io"
	"log"
	"net/http/httptest"
	"path"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	gib = 1 << 30

	spaceName = "bench"
)

// modified is the time of every stored file.
var modified = time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)

// files are count files of one size.
type files struct {
	count int
	size  int64
	name  func(i int) string
}

func numbered(folder string, count int, size int64) files {
	return files{count, size, func(i int) string { return fmt.Sprintf("%s/%07d.bin", folder, i) }}
}

func (f files) content(i int) *io.SectionReader {
	return io.NewSectionReader(noise(i), 0, f.size)
}

// noise is endless content that is cheap to make, and differs by file and place.
type noise uint64

var noiseBlock = rig.Bytes(1, 64*kib)

func (n noise) ReadAt(p []byte, offset int64) (int, error) {
	for done := 0; done < len(p); {
		at := offset + int64(done)
		within := int(at % int64(len(noiseBlock)))
		copied := copy(p[done:], noiseBlock[within:])
		if stamp := binary.BigEndian.AppendUint64(nil, uint64(n)<<32+uint64(at)>>16); within < len(stamp) {
			copy(p[done:], stamp[within:])
		}
		done += copied
	}
	return len(p), nil
}

// site is a server behind a link.
type site struct {
	*link
	url string
	// size gives that of a stored item, or -1, and makes no request.
	size func(name string) int64
}

func duraStoreSite(b *testing.B, stored files, direct bool) *site {
	link := &link{direct: direct}
	server := durastoretest.Start(b, durastoretest.Options{Wrap: link.wrap})
	space := server.Space(spaceName)
	properties := map[string]string{"content-file-modified": modified.Format("2006-01-02T15:04:05.005")}
	space.Seed(stored.count, func(i int) durastoretest.Item {
		return durastoretest.Item{ID: stored.name(i), Body: stored.content(i), Properties: properties}
	})
	return &site{link, server.URL + "/" + spaceName, space.Size}
}

func s3Site(b *testing.B, stored files, direct bool) *site {
	bucket := s3mem.New()
	rig.Must(b, bucket.CreateBucket(spaceName))
	put := func(name string, mode int, content *io.SectionReader) {
		_, err := bucket.PutObject(spaceName, name, map[string]string{
			"X-Amz-Meta-Mtime": fmt.Sprint(modified.Unix()),
			"X-Amz-Meta-Mode":  fmt.Sprint(mode),
			"Last-Modified":    modified.Format("Mon, 02 Jan 2006 15:04:05 GMT"),
		}, content, content.Size(), nil)
		rig.Must(b, err)
	}
	for i := range stored.count {
		put(stored.name(i), 0o100644, stored.content(i))
		// s3fs is fastest with an object for each folder.
		put(path.Dir(stored.name(i))+"/", 0o40755, files{}.content(0))
	}
	link := &link{direct: direct}
	server := httptest.NewUnstartedServer(link.wrap(gofakes3.New(bucket).Server()))
	server.Config.ErrorLog = log.New(io.Discard, "", 0) // it complains of each download that a peer breaks off
	server.Start()
	b.Cleanup(server.Close)
	return &site{link, server.URL, func(name string) int64 {
		object, err := bucket.HeadObject(spaceName, name)
		if err != nil {
			return -1
		}
		return object.Size
	}}
}
