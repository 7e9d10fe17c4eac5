package remote

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"hash"
)

// Algorithm names a checksum as BagIt and the md5sum family do.
type Algorithm string

// The algorithms that repositories record.
const (
	MD5    Algorithm = "md5"
	SHA1   Algorithm = "sha1"
	SHA256 Algorithm = "sha256"
	SHA512 Algorithm = "sha512"
)

// New starts a checksum, or returns nil for an unknown algorithm.
func (a Algorithm) New() hash.Hash {
	switch a {
	case MD5:
		return md5.New()
	case SHA1:
		return sha1.New()
	case SHA256:
		return sha256.New()
	case SHA512:
		return sha512.New()
	}
	return nil
}

// Digest is a checksum in lower-case hex.
type Digest struct {
	Algorithm Algorithm `json:"algorithm"`
	Hex       string    `json:"hex"`
}

// Digests are checksums of one content.
type Digests []Digest

// Get returns the checksum made with algorithm, or "".
func (d Digests) Get(algorithm Algorithm) string {
	for _, digest := range d {
		if digest.Algorithm == algorithm {
			return digest.Hex
		}
	}
	return ""
}

// Match reports whether d and other share an algorithm, and agree in all that
// they share.
func (d Digests) Match(other Digests) bool {
	shared := false
	for _, digest := range d {
		if theirs := other.Get(digest.Algorithm); theirs != "" {
			if theirs != digest.Hex {
				return false
			}
			shared = true
		}
	}
	return shared
}
