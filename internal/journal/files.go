package journal

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
)

// appendTo adds text to a file, whole or not at all, and returns the new size.
func appendTo(path string, text []byte) (int64, error) {
	// O_NONBLOCK spares the runtime four calls to find out that it cannot poll a file.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND|syscall.O_NONBLOCK, 0o600)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return 0, err
	}
	if _, err := file.Write(text); err != nil {
		return 0, errors.Join(err, file.Truncate(size))
	}
	return size + int64(len(text)), nil
}

func replaceFile(path string, text []byte) error {
	next := path + ".new"
	err := os.WriteFile(next, text, 0o600)
	if err == nil {
		err = syncPath(next)
	}
	if err == nil {
		err = os.Rename(next, path)
	}
	if err != nil {
		_ = os.Remove(next)
		return err
	}
	return syncPath(filepath.Dir(path))
}

func syncPath(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	return file.Sync()
}
