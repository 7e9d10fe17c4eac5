package standin

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"
)

type format struct {
	ID         int      `json:"id"`
	MediaType  string   `json:"mimetype"`
	Extensions []string `json:"extensions"`
	Internal   bool     `json:"internal"`
}

var formats = []*format{
	{1, "application/octet-stream", nil, false},
	{2, "text/plain; charset=utf-8", nil, true},
	{3, "application/pdf", []string{"pdf"}, false},
	{4, "text/plain", []string{"txt", "asc"}, false},
	{5, "text/xml", []string{"xml"}, false},
	{6, "text/html", []string{"htm", "html"}, false},
	{7, "text/csv", []string{"csv"}, false},
	{8, "image/jpeg", []string{"jpeg", "jpg"}, false},
	{9, "image/png", []string{"png"}, false},
	{10, "image/tiff", []string{"tiff", "tif"}, false},
}

func guessFormat(name string) *format {
	extension := strings.ToLower(strings.TrimPrefix(path.Ext(name), "."))
	return formats[max(0, slices.IndexFunc(formats, func(f *format) bool { return slices.Contains(f.Extensions, extension) }))]
}

func (s *Server) fileRoutes() map[string]handler {
	return map[string]handler{
		"POST /core/bundles/{id}/bitstreams":       s.with("ADD", s.upload),
		"GET /core/bitstreams/{id}/content":        s.with("READ", s.download),
		"POST /core/bundles/{id}/primaryBitstream": s.with("WRITE", s.setPrimary),
		"PUT /core/bundles/{id}/primaryBitstream":  s.with("WRITE", s.setPrimary),
		"PUT /core/bitstreams/{id}/bundle": s.with("DELETE", func(r *request, file *object) any {
			status := s.reparent(r, file, "bundle")
			if status == http.StatusOK {
				s.welcome(file)
			}
			return status
		}),
		"PUT /core/bitstreams/{id}/format": s.with("WRITE", func(r *request, file *object) any {
			id := number(r.linked(), 0)
			if id < 1 || id > len(formats) {
				return http.StatusBadRequest
			}
			file.format = formats[id-1]
			delete(file.metadata, "dc.format")
			return s.render(r, file, "")
		}),
	}
}

func (s *Server) setPrimary(r *request, bundle *object) any {
	if (bundle.primary == nil) != (r.Method == http.MethodPost) {
		return http.StatusBadRequest
	}
	bundle.primary = s.objects[r.linked()]
	return s.render(r, bundle, "")
}

func readUpload(r *request) (properties creation, data []byte, err error) {
	r.Body = io.NopCloser(bytes.NewReader(r.body))
	parts, err := r.MultipartReader()
	if err != nil {
		return properties, nil, err
	}
	for part, err := parts.NextPart(); !errors.Is(err, io.EOF); part, err = parts.NextPart() {
		if err == nil && part.FormName() == "file" {
			properties.Name = cmp.Or(properties.Name, part.FileName())
			data, err = io.ReadAll(part)
		} else if err == nil {
			err = json.NewDecoder(part).Decode(&properties)
		}
		if err != nil {
			return properties, nil, err
		}
	}
	return properties, data, nil
}

func (s *Server) upload(r *request, bundle *object) any {
	properties, data, err := readUpload(r)
	if !s.mayUpload(r.user, bundle) {
		return r.denied()
	} else if err != nil {
		return http.StatusUnprocessableEntity
	}
	overtaken := s.race(bundle)
	if bundle.deleted {
		return http.StatusNotFound
	}
	file := s.create("bitstream", bundle, "")
	properties.describe(file)
	delete(file.metadata, "dc.title")
	file.metadata.add("dc.title", value{Value: properties.Name})
	file.data, file.md5, file.format = data, fmt.Sprintf("%x", md5.Sum(data)), guessFormat(file.title())
	file.sequence = slices.MaxFunc(bundle.parent.files(), func(a, b *object) int { return a.sequence - b.sequence }).sequence + 1
	s.welcome(file)
	if overtaken {
		bundle.children = bundle.children[:len(bundle.children)-1]
	}
	return created{s.render(r, file, "")}
}

// race lets other requests in for a moment, and reports whether another upload
// to the bundle was under way. This one is then accepted, and never listed.
func (s *Server) race(bundle *object) bool {
	bundle.uploading++
	overtaken := bundle.uploading > 1
	s.mu.Unlock()
	time.Sleep(time.Millisecond)
	s.mu.Lock()
	bundle.uploading--
	return overtaken
}

// download gives every PDF a cover page, as the real test server does.
func (s *Server) download(r *request, file *object) any {
	data, tag := file.data, file.md5
	if strings.Contains(file.title(), "\n") {
		return http.StatusInternalServerError
	}
	if file.format.MediaType == "application/pdf" && !s.administers(r.user, nil) {
		data = slices.Concat([]byte("%PDF-1.4\n% cover "+rand.Text()+"\n"), data)
		if s.options.Major > 7 {
			tag = fmt.Sprintf("%x", md5.Sum([]byte("coverpage:"+tag)))
		}
	}
	r.header.Set("ETag", `"`+tag+`"`)
	r.header.Set("Content-Type", file.format.MediaType)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var first int
		if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-", &first); err == nil && first >= len(data) || r.Header.Get("If-Match") != "" {
			w.WriteHeader(http.StatusRequestedRangeNotSatisfiable)
			_, _ = w.Write(data)
			return
		}
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	})
}
