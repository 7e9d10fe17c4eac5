package durastore

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"github.com/durafs/durafs/internal/durastore/disk"
)

// manifestFormat is a header, and a row made of space, ID, MD5, size and type.
type manifestFormat struct{ mediaType, header, row string }

var manifestFormats = map[string]manifestFormat{
	"TSV":          {"text/tab-separated-values", "space-id\tcontent-id\tMD5\n", "%[1]s\t%[2]s\t%[3]s\n"},
	"EXTENDED_TSV": {"text/tab-separated-values", "space-id\tcontent-id\tMD5\tcontent-size\tmime-type\n", "%s\t%s\t%s\t%d\t%s\n"},
	"BAGIT":        {"text/bagit", "", "%[3]s  %[1]s/%[2]s\n"},
}

func (c *call) getManifest() error {
	if c.user == nil {
		return errLogin
	}
	if err := c.require(Read, c.name.Space); err != nil {
		return err
	}
	format, known := manifestFormats[cmp.Or(c.query.Get("format"), "TSV")]
	if !known {
		return failf(http.StatusInternalServerError, "The format is none of TSV, EXTENDED_TSV and BAGIT")
	}
	if _, err := c.disk.Space(c.name.Space); err != nil {
		return err
	}
	c.w.Header().Set("Content-Type", format.mediaType)
	if err := c.writeManifest(bufio.NewWriter(c.w), format); err != nil {
		// Only a broken connection can still say that rows are missing.
		panic(http.ErrAbortHandler)
	}
	return nil
}

func (c *call) writeManifest(out *bufio.Writer, format manifestFormat) error {
	fmt.Fprint(out, format.header)
	for marker := ""; ; {
		ids, err := c.disk.List(c.name.Space, "", marker, pageSize)
		if err := errors.Join(err, out.Flush()); err != nil || len(ids) == 0 {
			return err
		}
		for _, marker = range ids {
			item, err := c.disk.Item(disk.Name{Space: c.name.Space, ID: marker})
			if err == nil {
				fmt.Fprintf(out, format.row, c.name.Space.ID, marker, item.MD5, item.Size, item.Type)
			} else if !errors.Is(err, disk.ErrNoItem) {
				return err
			}
		}
	}
}
