package httpx

import (
	"path"
	"strings"
)

// OctetStream is the type of content that nothing is known about.
const OctetStream = "application/octet-stream"

// GuessMediaType goes by the extension of name alone. It does not ask the
// system's tables, so that every machine makes the same guess.
func GuessMediaType(name string) string {
	if mediaType, ok := mediaTypes[strings.ToLower(path.Ext(name))]; ok {
		return mediaType
	}
	return OctetStream
}

var mediaTypes = map[string]string{
	".7z":     "application/x-7z-compressed",
	".aac":    "audio/aac",
	".aif":    "audio/x-aiff",
	".aiff":   "audio/x-aiff",
	".avi":    "video/x-msvideo",
	".avif":   "image/avif",
	".bmp":    "image/bmp",
	".bz2":    "application/x-bzip2",
	".css":    "text/css",
	".csv":    "text/csv",
	".dng":    "image/x-adobe-dng",
	".doc":    "application/msword",
	".docx":   "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
	".dpx":    "image/dpx",
	".eml":    "message/rfc822",
	".eps":    "application/postscript",
	".epub":   "application/epub+zip",
	".flac":   "audio/flac",
	".gif":    "image/gif",
	".gz":     "application/gzip",
	".heic":   "image/heic",
	".htm":    "text/html",
	".html":   "text/html",
	".iso":    "application/x-iso9660-image",
	".jp2":    "image/jp2",
	".jpeg":   "image/jpeg",
	".jpg":    "image/jpeg",
	".js":     "text/javascript",
	".json":   "application/json",
	".jsonld": "application/ld+json",
	".m4a":    "audio/mp4",
	".m4v":    "video/mp4",
	".mbox":   "application/mbox",
	".md":     "text/markdown",
	".mkv":    "video/x-matroska",
	".mov":    "video/quicktime",
	".mp3":    "audio/mpeg",
	".mp4":    "video/mp4",
	".mpeg":   "video/mpeg",
	".mpg":    "video/mpeg",
	".mxf":    "application/mxf",
	".nt":     "application/n-triples",
	".odp":    "application/vnd.oasis.opendocument.presentation",
	".ods":    "application/vnd.oasis.opendocument.spreadsheet",
	".odt":    "application/vnd.oasis.opendocument.text",
	".oga":    "audio/ogg",
	".ogg":    "audio/ogg",
	".ogv":    "video/ogg",
	".pdf":    "application/pdf",
	".png":    "image/png",
	".ppt":    "application/vnd.ms-powerpoint",
	".pptx":   "application/vnd.openxmlformats-officedocument.presentationml.presentation",
	".ps":     "application/postscript",
	".rdf":    "application/rdf+xml",
	".rtf":    "application/rtf",
	".svg":    "image/svg+xml",
	".tar":    "application/x-tar",
	".tgz":    "application/gzip",
	".tif":    "image/tiff",
	".tiff":   "image/tiff",
	".tsv":    "text/tab-separated-values",
	".ttl":    "text/turtle",
	".txt":    "text/plain",
	".vtt":    "text/vtt",
	".warc":   "application/warc",
	".wav":    "audio/x-wav",
	".webm":   "video/webm",
	".webp":   "image/webp",
	".xls":    "application/vnd.ms-excel",
	".xlsx":   "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
	".xml":    "application/xml",
	".xsd":    "application/xml",
	".xz":     "application/x-xz",
	".zip":    "application/zip",
	".zst":    "application/zstd",
}
