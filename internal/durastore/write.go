package durastore

import (
	"cmp"
	"errors"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"syscall"

	"github.com/durafs/durafs/internal/durastore/disk"
)

const (
	// maxItem is the most that S3 takes in one PUT.
	maxItem     = 5 << 30
	defaultType = "application/octet-stream"
)

var (
	errChecksum = failure{http.StatusConflict, "The checksum of the content does not match the one that was sent"}
	errTooLarge = failure{http.StatusInternalServerError, "Your proposed upload exceeds the maximum allowed size"}
	// errKeptOld ends a PUT that reports success although nothing was stored.
	errKeptOld = errors.New("the old item was kept")

	hexMD5 = regexp.MustCompile(`^[0-9a-fA-F]{32}$`)
)

func (c *call) putItem() error {
	if err := c.requireItemWrite(); err != nil {
		return err
	}
	if source := c.r.Header.Get(propertyPrefix + "copy-source"); source != "" {
		return c.copyItem(source)
	}
	if err := checkContentID(c.name.ID); err != nil {
		return err
	}
	sent, err := c.sentMetadata()
	if err != nil {
		return err
	}
	if _, err := c.disk.Space(c.name.Space); err != nil {
		return err
	}
	sentMD5 := c.r.Header.Get("Content-MD5")
	if sentMD5 != "" && !hexMD5.MatchString(sentMD5) {
		return failf(http.StatusInternalServerError, "Content-MD5 must be 32 hex digits")
	}
	upload, err := c.receive()
	if err != nil {
		return err
	}
	defer upload.Discard()
	if err := c.storeUpload(upload, sent, sentMD5); err != nil {
		return err
	}
	c.created(upload.MD5)
	return nil
}

func (c *call) sentMetadata() (sent disk.Metadata, err error) {
	sent.Type, sent.Encoding = c.r.Header.Get("Content-Type"), c.r.Header.Get("Content-Encoding")
	if err := checkType(sent.Type, http.StatusBadRequest); err != nil {
		return sent, err
	}
	sent.Properties, err = sentProperties(c.r.Header)
	return sent, err
}

// checkType answers with status if a type is given and malformed.
func checkType(mediaType string, status int) error {
	if kind, _, err := mime.ParseMediaType(mediaType); mediaType != "" && (err != nil || !strings.Contains(kind, "/")) {
		return failf(status, "The content type is no media type")
	}
	if strings.Contains(mediaType, `"`) {
		return failf(http.StatusInternalServerError, "The content type has a quoted parameter")
	}
	return nil
}

// requestBody marks read errors as the client's, to tell them from the disk's.
type requestBody struct{ io.Reader }

func (b requestBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = failf(http.StatusInternalServerError, "The content did not arrive whole: %v", err)
	}
	return n, err
}

func (c *call) receive() (*disk.Upload, error) {
	if c.r.ContentLength > maxItem {
		return nil, errTooLarge
	}
	return c.disk.Receive(requestBody{http.MaxBytesReader(c.w, c.r.Body, maxItem)})
}

func (c *call) storeUpload(upload *disk.Upload, sent disk.Metadata, sentMD5 string) error {
	if sentMD5 != "" && !strings.EqualFold(sentMD5, upload.MD5) {
		return errChecksum
	}
	err := c.disk.Put(disk.Write{Name: c.name, Upload: upload, Describe: func(old *disk.Item) (disk.Metadata, error) {
		merged, err := merge(old, sent)
		// The real server meets a refusal by looking at what the name holds.
		switch {
		case !errors.Is(err, errOverBudget) || old == nil || sentMD5 == "":
			return merged, err
		case old.MD5 == sentMD5:
			return merged, errKeptOld
		}
		return merged, errChecksum
	}})
	if err != nil && !errors.Is(err, errKeptOld) {
		return err
	}
	// It compares the checksums as text, and only once the item is stored.
	if sentMD5 != "" && sentMD5 != upload.MD5 {
		return errChecksum
	}
	return nil
}

// merge lets a PUT inherit whatever it does not send.
func merge(old *disk.Item, sent disk.Metadata) (merged disk.Metadata, err error) {
	properties := map[string]string{}
	if old != nil {
		if properties, err = DecodeProperties(old.Properties); err != nil {
			return merged, err
		}
		properties["accept-ranges"] = "bytes"
		merged = old.Metadata
	}
	maps.Copy(properties, sent.Properties)
	delete(properties, typeProperty)
	if old == nil && sent.Type != "" {
		properties[typeProperty] = sent.Type
	}
	merged.Type = cmp.Or(sent.Type, merged.Type, defaultType)
	merged.Encoding = cmp.Or(sent.Encoding, merged.Encoding)
	merged.Properties = EncodeProperties(properties)
	return merged, checkBudget(merged.Properties)
}

func (c *call) created(md5 string) {
	c.setChecksumHeaders(md5)
	c.w.Header().Set("Location", c.location())
	c.w.WriteHeader(http.StatusCreated)
}

func (c *call) copyItem(source string) error {
	if c.r.ContentLength > 0 {
		return failf(http.StatusBadRequest, "A copy request must have no body")
	}
	space, encodedID, _ := strings.Cut(strings.TrimPrefix(source, "/"), "/")
	id, err := url.QueryUnescape(encodedID)
	if err != nil || space == "" || id == "" {
		return failf(http.StatusInternalServerError, "The copy source must have the form SPACE/CONTENT-ID")
	}
	store := cmp.Or(c.r.Header.Get(propertyPrefix+"copy-source-store"), c.Stores[0].ID)
	from := disk.Name{Space: disk.Space{Store: store, ID: space}, ID: validUTF8(id)}
	if _, known := c.store(store); !known {
		return failf(http.StatusInternalServerError, "No store has the ID of the copy source")
	}
	// Unlike the real server, this one copies only what the user may read.
	if err := c.require(Read, from.Space); err != nil {
		return err
	}
	if len(c.name.ID) > maxID {
		return failf(http.StatusInternalServerError, "Your key is too long")
	}
	cold, across := c.requireWarm(from), store != c.name.Space.Store
	item, err := c.disk.Copy(from, c.name, func(source *disk.Item) (disk.Metadata, error) {
		if across && cold == nil {
			return merge(source, disk.Metadata{})
		}
		return source.Metadata, cold
	})
	if across && errors.Is(err, disk.ErrNoItem) {
		return failf(http.StatusInternalServerError, "The copy source cannot be read")
	}
	if err != nil {
		return err
	}
	c.created(item.MD5)
	return nil
}

func (c *call) setProperties() error {
	if err := c.require(Write, c.name.Space); err != nil {
		return err
	}
	sent, err := c.sentMetadata()
	if err != nil {
		return err
	}
	sent.Type = cmp.Or(sent.Properties[typeProperty], sent.Type)
	delete(sent.Properties, typeProperty)
	refused := cmp.Or(c.requireWarm(c.name), checkType(sent.Type, http.StatusInternalServerError), checkBudget(sent.Properties))
	_, err = c.disk.Copy(c.name, c.name, func(old *disk.Item) (disk.Metadata, error) {
		if sent.Type == "" {
			if _, err := DecodeProperties(old.Properties); err != nil {
				return sent, err
			}
			sent.Type = old.Type
		}
		return sent, refused
	})
	if err != nil {
		return err
	}
	c.reply(http.StatusOK, "text/plain", "Content "+c.name.ID+" updated successfully")
	return nil
}

func (c *call) removeItem() error {
	if err := c.requireItemWrite(); err != nil {
		return err
	}
	if err := c.disk.Remove(c.name); err != nil {
		return err
	}
	c.reply(http.StatusOK, "text/plain", "Content "+c.name.ID+" deleted successfully")
	return nil
}

func diskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
