package dspace

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

func TestJoinedPartsReadAsOne(t *testing.T) {
	parts := []string{"head", "", "content", "tail"}
	var body joined
	for _, part := range parts {
		body = append(body, io.NewSectionReader(strings.NewReader(part), 0, int64(len(part))))
	}
	whole := strings.Join(parts, "")
	if err := iotest.TestReader(io.NewSectionReader(body, 0, int64(len(whole))), []byte(whole)); err != nil {
		t.Error(err)
	}
}
