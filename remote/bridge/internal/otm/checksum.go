package otm

import (
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/durafs/durafs/remote"
)

// Algorithms are those that a Bridge can take, the preferred first.
var Algorithms = []remote.Algorithm{remote.SHA256, remote.SHA512, remote.MD5}

var wireNames = map[remote.Algorithm]string{remote.MD5: "MD5", remote.SHA256: "SHA-256", remote.SHA512: "SHA-512"}

// ParseAlgorithm takes "SHA-256" as well as "sha256".
func ParseAlgorithm(name string) (remote.Algorithm, bool) {
	algorithm := remote.Algorithm(strings.ToLower(strings.ReplaceAll(strings.TrimSpace(name), "-", "")))
	return algorithm, slices.Contains(Algorithms, algorithm)
}

// offered takes silence for all.
func offered(names []string) []remote.Algorithm {
	return slices.DeleteFunc(slices.Clone(Algorithms), func(algorithm remote.Algorithm) bool {
		return len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool {
			parsed, _ := ParseAlgorithm(name)
			return parsed == algorithm
		})
	})
}

// ValidDigest reports whether digest is lower-case hex of the right length.
func ValidDigest(digest remote.Digest) bool {
	sum, err := hex.DecodeString(digest.Hex)
	return err == nil && slices.Contains(Algorithms, digest.Algorithm) &&
		len(sum) == digest.Algorithm.New().Size() && digest.Hex == strings.ToLower(digest.Hex)
}

// digestsOf picks the checksums out of fields, the preferred first.
func digestsOf(fields map[string]text) (digests remote.Digests) {
	for _, algorithm := range Algorithms {
		for name, value := range fields {
			digest := remote.Digest{Algorithm: algorithm, Hex: strings.ToLower(string(value))}
			if parsed, _ := ParseAlgorithm(name); parsed == algorithm && ValidDigest(digest) {
				digests = append(digests, digest)
				break
			}
		}
	}
	return digests
}

// parseDigest reads the Digest header of RFC 3230.
func parseDigest(header string) remote.Digests {
	fields := map[string]text{}
	for part := range strings.SplitSeq(header, ",") {
		name, value, _ := strings.Cut(strings.TrimSpace(part), "=")
		if sum, err := base64.StdEncoding.DecodeString(value); err == nil {
			fields[name] = text(hex.EncodeToString(sum))
		}
	}
	return digestsOf(fields)
}

// parseETag tells the type of a checksum by its length.
func parseETag(tag string) remote.Digests {
	fields := map[string]text{}
	for _, name := range wireNames {
		fields[name] = text(strings.Trim(tag, `"`))
	}
	return digestsOf(fields)
}

// Contradict reports whether a and b differ in an algorithm that both have.
func Contradict(a, b remote.Digests) bool {
	return slices.ContainsFunc(a, func(digest remote.Digest) bool {
		other := b.Get(digest.Algorithm)
		return other != "" && other != digest.Hex
	})
}
