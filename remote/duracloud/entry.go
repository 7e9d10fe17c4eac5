package duracloud

import (
	"cmp"
	"encoding/json"
	"mime"
	"strings"

	"github.com/durafs/durafs/internal/xattrmap"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/duracloud/internal/rest"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const (
	// chunkedVersion starts the Version of a chunked file. A plain one's is its ETag.
	chunkedVersion = "chunked:"
	stateCold      = "cold"
	manifestType   = "application/xml; charset=UTF-8"
)

func folderEntry(path string) remote.Entry {
	return remote.Entry{Path: path, Kind: remote.Folder, Described: true}
}

// plainEntry keeps the item's metadata in Private, so that an overwrite knows
// without a request what it would inherit.
func (s *store) plainEntry(at place, item rest.Item) remote.Entry {
	// Marshal cannot fail for strings.
	private, _ := json.Marshal(item.Meta)
	entry := remote.Entry{
		Path: at.path, Kind: remote.File, Described: true,
		ID: at.Store + ":" + at.Space + "/" + at.ID, Version: item.ETag, Size: item.Size, Stored: item.Stored, MediaType: item.Type,
		Attributes: xattrmap.Decode(item.Properties, s.mapped(item.MD5, item.Type)),
		Facts:      map[string]string{"durafs.url": s.api.URL(at.Ref)},
		Private:    string(private),
	}
	if item.MD5 != "" {
		entry.Digests = remote.Digests{{Algorithm: remote.MD5, Hex: item.MD5}}
	}
	if item.Cold {
		entry.State = stateCold
	}
	for name, value := range item.Properties {
		if xattrmap.Unlisted(name) {
			entry.Facts[name] = value
		}
	}
	return entry
}

// chunkedEntry has the properties of the manifest's item, and all else from its text.
func (s *store) chunkedEntry(at place, file *chunkedFile) remote.Entry {
	whole := file.item
	whole.ETag, whole.MD5, whole.Size = file.version(), file.MD5, file.Size
	whole.Type = cmp.Or(file.MediaType, httpx.OctetStream)
	entry := s.plainEntry(at, whole)
	entry.Facts["durafs.url"] = s.api.URL(manifestOf(at.Ref))
	return entry
}

func (s *store) mapped(md5, mediaType string) xattrmap.Item {
	return xattrmap.Item{MD5: md5, MediaType: mediaType, Zone: s.options.SyncToolZone}
}

func isChunked(entry *remote.Entry) bool {
	return entry != nil && strings.HasPrefix(entry.Version, chunkedVersion)
}

func isPlain(entry *remote.Entry) bool { return entry != nil && !isChunked(entry) }

// metaOf returns the metadata that entry was made from. entry may be nil.
func metaOf(entry *remote.Entry) (meta rest.Meta) {
	if entry != nil {
		_ = json.Unmarshal([]byte(entry.Private), &meta)
	}
	return meta
}

// newMeta is the metadata of a file with that content and those attributes.
// It takes from previous, which may be nil, what attributes do not cover.
func (s *store) newMeta(id, md5 string, attributes remote.Attributes, previous *remote.Entry) (meta rest.Meta, err error) {
	if meta.Type, err = mediaType(id, attributes, previous); err != nil {
		return meta, err
	}
	old := metaOf(previous)
	if previous != nil && previous.Digests.Get(remote.MD5) == md5 {
		meta.Encoding = old.Encoding
	}
	meta.Properties, err = xattrmap.Encode(attributes, s.mapped(md5, meta.Type), old.Properties)
	return meta, err
}

// mediaType is the user's type, else one that another client chose, else a guess.
func mediaType(id string, attributes remote.Attributes, previous *remote.Entry) (string, error) {
	if chosen, ok := attributes.Xattrs[remote.MediaTypeXattr]; ok {
		return strings.TrimSpace(chosen), xattrmap.CheckType(strings.TrimSpace(chosen))
	}
	guess := httpx.GuessMediaType(id)
	if previous == nil || previous.MediaType == "" {
		return guess, nil
	}
	_, unset := previous.Attributes.Xattrs[remote.MediaTypeXattr]
	// A new name with another known extension corrects the old name's guess.
	oldGuess := httpx.GuessMediaType(previous.ID)
	renamed := guess != oldGuess && guess != httpx.OctetStream && xattrmap.SameType(previous.MediaType, oldGuess)
	if unset || renamed {
		return guess, nil
	}
	// The server hands out quotes that it would not take back.
	if base, parameters, err := mime.ParseMediaType(previous.MediaType); err == nil && strings.Contains(previous.MediaType, `"`) {
		return mime.FormatMediaType(base, parameters), nil
	}
	return previous.MediaType, nil
}
