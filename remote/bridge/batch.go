package bridge

import (
	"time"

	"github.com/durafs/durafs/remote/bridge/internal/catalogue"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

const (
	// A batch is full at this size. A deposit may be twice that, so that what
	// arrives meanwhile makes no tiny deposit of its own.
	fullBatchFiles = 5000
	fullBatchBytes = 50 << 30
	// maxRequestFiles bounds a restore or a purge.
	maxRequestFiles = 50_000
	// A batch that never pauses ends after this many times BatchDelay.
	longestBatch = 20
)

type batchSize struct {
	files int
	bytes int64
}

func (b *batchSize) add(size int64) { b.files, b.bytes = b.files+1, b.bytes+size }

func (b batchSize) fills(batches int) bool {
	return b.files >= batches*fullBatchFiles || b.bytes >= int64(batches)*fullBatchBytes
}

// noteChange keeps the batch open a while longer.
func (s *store) noteChange(size int64) {
	s.mu.Lock()
	s.batch.add(size)
	s.mu.Unlock()
	signal(s.batching)
}

func (s *store) runBatches() {
	var pause, overdue <-chan time.Time
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-s.batching:
			pause = time.After(s.options.BatchDelay)
			if overdue == nil {
				overdue = time.After(longestBatch * s.options.BatchDelay)
			}
			if !locked(s, func() bool { return s.batch.fills(1) }) {
				continue
			}
		case <-pause:
		case <-overdue:
		}
		pause, overdue = nil, nil
		if err := s.flush(); err != nil && s.ctx.Err() == nil {
			s.log.Error("cannot send a batch, and will try again", "cause", err)
			pause = time.After(s.options.BatchDelay)
		}
	}
}

// flush turns what waits into jobs.
func (s *store) flush() error {
	var staged, doomed []catalogue.Record
	collect := func(tx *catalogue.Tx) error {
		staged, doomed = nil, nil
		for record := range tx.Active("") {
			if record.State == catalogue.Staged && s.gateway != nil {
				staged = append(staged, record)
			} else if record.Purge && record.Job == "" && !s.config.ReadOnly {
				doomed = append(doomed, record)
			}
		}
		return nil
	}
	s.change(func() { s.batch = batchSize{} })
	if err := s.catalogue.View(collect); err != nil || len(staged)+len(doomed) == 0 {
		return err
	}
	api, err := s.bridge(s.ctx)
	if err != nil {
		return err
	}
	return s.catalogue.Update(func(tx *catalogue.Tx) error {
		_ = collect(tx)
		for _, batch := range depositBatches(staged) {
			s.launchDeposit(tx, api, batch)
		}
		for _, batch := range requestBatches(doomed) {
			s.launchPurge(tx, batch)
		}
		return nil
	})
}

// depositBatches gives each batch one type of checksum, as the draft demands.
func depositBatches(records []catalogue.Record) (batches [][]catalogue.Record) {
	for _, algorithm := range otm.Algorithms {
		var size batchSize
		for _, record := range records {
			if record.Digests[0].Algorithm != algorithm {
				continue
			}
			if size.files == 0 || size.fills(2) {
				batches, size = append(batches, nil), batchSize{}
			}
			batches[len(batches)-1] = append(batches[len(batches)-1], record)
			size.add(record.Size)
		}
	}
	return batches
}

// requestBatches gives each batch one version of a group, as the published dialect demands.
func requestBatches(records []catalogue.Record) (batches [][]catalogue.Record) {
	for len(records) > 0 {
		var batch, later []catalogue.Record
		versions := map[string]string{}
		for _, record := range records {
			version, seen := versions[record.Name.Group]
			if seen && version != record.Name.Version || len(batch) == maxRequestFiles {
				later = append(later, record)
			} else {
				versions[record.Name.Group] = record.Name.Version
				batch = append(batch, record)
			}
		}
		batches, records = append(batches, batch), later
	}
	return batches
}
