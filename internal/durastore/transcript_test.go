package durastore_test

import (
	"testing"

	"github.com/durafs/durafs/internal/durastore/durastoretest"
	"github.com/durafs/durafs/internal/durastore/transcript"
)

func TestAnswersAsTheRealServer(t *testing.T) {
	transcript.Check(t, durastoretest.Start(t, durastoretest.Options{}).URL)
}
