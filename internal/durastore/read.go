package durastore

import (
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/durafs/durafs/internal/durastore/disk"
)

func (c *call) describeItem() error {
	if err := c.require(Read, c.name.Space); err != nil {
		return err
	}
	item, err := c.disk.Item(c.name)
	if err != nil {
		return err
	}
	return c.setItemHeaders(item)
}

func (c *call) setItemHeaders(item *disk.Item) error {
	properties, err := DecodeProperties(item.Properties)
	if err != nil {
		return err
	}
	header := c.w.Header()
	for name, value := range properties {
		header[propertyPrefix+name] = []string{value}
	}
	c.setChecksumHeaders(item.MD5)
	header.Set("Content-Type", item.Type)
	header.Set("Content-Length", strconv.FormatInt(item.Size, 10))
	header.Set("Last-Modified", item.Modified.Format(timeLayout))
	if item.Encoding != "" {
		header.Set("Content-Encoding", item.Encoding)
	}
	return nil
}

func (c *call) setChecksumHeaders(md5 string) {
	c.w.Header()["Content-MD5"] = []string{md5}
	c.w.Header()["ETag"] = []string{md5}
	c.w.Header().Set("Accept-Ranges", "bytes")
}

func (c *call) getItem() error {
	if err := c.require(Read, c.name.Space); err != nil {
		return err
	}
	asked, err := parseRange(c.r.Header.Get("Range"))
	if err != nil {
		return err
	}
	item, content, err := c.disk.Read(c.name)
	if err != nil {
		return err
	}
	defer content.Close()
	if err := c.requireWarm(c.name); err != nil {
		return err
	}
	status, first, last := http.StatusOK, int64(0), item.Size-1
	if asked != nil {
		status = http.StatusPartialContent
	}
	// S3 ignores a range that runs backwards.
	if asked != nil && asked.first <= asked.last {
		if first, last = asked.first, min(asked.last, last); first > last {
			return failf(http.StatusInternalServerError, "The requested range is not satisfiable")
		}
		c.w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, item.Size))
	}
	if _, err := content.Seek(first, io.SeekStart); err != nil {
		return err
	}
	if err := c.setItemHeaders(item); err != nil {
		return failure{http.StatusBadRequest, err.Error()}
	}
	if strings.EqualFold(c.query.Get("attachment"), "true") {
		c.w.Header().Set("Content-Disposition", `attachment;filename="`+quoted.Replace(c.name.ID)+`"`)
	}
	c.w.Header().Set("Content-Length", strconv.FormatInt(last-first+1, 10))
	c.w.WriteHeader(status)
	// After a failure the body falls short of its length, which tells the client.
	_, _ = io.CopyN(c.w, content, last-first+1)
	return nil
}

var quoted = strings.NewReplacer(`"`, `\"`)

func (c *call) requireWarm(name disk.Name) error {
	if store, _ := c.store(name.Space.Store); store.Cold || c.Cold != nil && c.Cold(name) {
		return failf(http.StatusConflict, "The storage state of this content item limits the ability to retrieve it: it is in Glacier storage and must be restored first")
	}
	return nil
}

type byteRange struct{ first, last int64 }

var rangeSyntax = regexp.MustCompile(`^bytes=(\d{1,18})-(\d{0,18})(,.*)?$`)

// parseRange takes the first range of a Range header, and gives nil for none.
func parseRange(header string) (*byteRange, error) {
	if header == "" {
		return nil, nil
	}
	match := rangeSyntax.FindStringSubmatch(header)
	if match == nil {
		return nil, failf(http.StatusBadRequest, "The Range must have the form bytes=FIRST-LAST or bytes=FIRST-")
	}
	asked := byteRange{last: 1 << 62}
	asked.first, _ = strconv.ParseInt(match[1], 10, 64)
	if match[2] != "" {
		asked.last, _ = strconv.ParseInt(match[2], 10, 64)
	}
	return &asked, nil
}
