package cli

import (
	"io"
	"log/slog"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	logName = "durafs.log"
	// maxLogSize bounds the log in the state directory, and the one before it.
	maxLogSize = 16 << 20
)

func (s *mountSettings) newLogger(w io.Writer) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(s.logLevel)) // The flag admits nothing else.
	options := &slog.HandlerOptions{Level: level}
	if s.logFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// logOutput is standard error, which can be moved to a file. A crash report
// then goes there too.
type logOutput struct {
	mu sync.Mutex
	// rotated names a file that nobody else keeps small, or is empty.
	rotated string
}

func openLog(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
}

func (l *logOutput) moveTo(file *os.File, rotate bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if rotate {
		l.rotated = file.Name()
	}
	return replaceStream(os.Stderr, file)
}

func (l *logOutput) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.rotated != "" {
		l.rotate()
	}
	return os.Stderr.Write(line)
}

// rotate leaves the log as it is if any step fails.
func (l *logOutput) rotate() {
	info, err := os.Stderr.Stat()
	if err != nil || info.Size() < maxLogSize || os.Rename(l.rotated, l.rotated+".1") != nil {
		return
	}
	if file, err := openLog(l.rotated); err == nil {
		_ = replaceStream(os.Stderr, file)
		file.Close()
	}
}

// replaceStream makes a standard stream lead to file.
func replaceStream(stream, file *os.File) error {
	return os.NewSyscallError("dup3", unix.Dup3(int(file.Fd()), int(stream.Fd()), 0))
}
