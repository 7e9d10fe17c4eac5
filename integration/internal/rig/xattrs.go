package rig

import (
	"testing"

	"github.com/pkg/xattr"
)

// GetXattr reads an extended attribute.
func GetXattr(path, name string) (string, error) {
	value, err := xattr.Get(path, name)
	return string(value), err
}

// SetXattr sets an extended attribute.
func SetXattr(path, name, value string) error {
	return xattr.Set(path, name, []byte(value))
}

// RemoveXattr removes an extended attribute.
func RemoveXattr(path, name string) error {
	return xattr.Remove(path, name)
}

// Xattrs returns the listed extended attributes, which must all be readable.
func Xattrs(t testing.TB, path string) map[string]string {
	t.Helper()
	names, err := xattr.List(path)
	Must(t, err)
	values := map[string]string{}
	for _, name := range names {
		value, err := GetXattr(path, name)
		Must(t, err)
		values[name] = value
	}
	return values
}

// WantXattr fails the test unless the extended attribute has that value.
func WantXattr(t testing.TB, path, name, want string) {
	t.Helper()
	if got, err := GetXattr(path, name); err != nil || got != want {
		t.Fatalf("%s of %s is %q, %v; want %q", name, path, got, err, want)
	}
}
