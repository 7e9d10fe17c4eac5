// Package bridge is the Store for dark storage behind a One-to-Many Bridge.
//
// The tree lives in a catalogue in Config.StateDir. Put stages a file there,
// and jobs in the background deposit, restore and purge in batches.
//
// Invariants:
//   - A staged copy is removed only once the Bridge holds the file, or its
//     owner has replaced or removed it.
//   - A job is on disk before it is sent, and a deposit whose fate is unknown
//     is looked up before it is sent again.
//   - Only Open, a Read that somebody waits for, and a command start a restore.
//
// The lock order is a job's turn, store.restoring, the catalogue, store.mu.
// Only a turn is held across a request.
package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge/internal/gateway"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
	"github.com/durafs/durafs/remote/internal/httpx"
)

const connections = 8

// Options are the settings that only a Bridge has.
type Options struct {
	// Dialect is "draft" or "published", and is detected if empty.
	Dialect string
	// Checksum is the type for deposits. The default is SHA-256 if the Bridge takes it.
	Checksum remote.Algorithm

	// GatewayListen is the address of the call-back server. Without one nothing
	// can be deposited.
	GatewayListen string
	// GatewayURL is how the Bridge reaches it. The default is made from GatewayListen.
	GatewayURL string
	// GatewayCert and GatewayKey are PEM files that turn on TLS.
	GatewayCert, GatewayKey string

	// BatchDelay is the pause in writing that ends a batch. The default is 30 seconds.
	BatchDelay time.Duration
	// PollInterval is the first wait for a job, and grows. The default is a second.
	PollInterval time.Duration
	// RestoreWait is how long Open waits for a restore; zero is not at all.
	RestoreWait time.Duration
	// RestoreAhead is how many bytes of nearby files join the restore that Open starts.
	RestoreAhead int64
	// AllowPurge lets Remove delete a preserved file for good.
	AllowPurge bool
}

// New makes no request and writes nothing.
func New(config remote.Config, options Options) (remote.Store, error) {
	options, err := options.checked()
	if err != nil {
		return nil, err
	}
	client, err := httpx.New(config, httpx.Options{Connections: connections})
	if err != nil {
		return nil, err
	}
	return newStore(config, options, client), nil
}

// Detect reports whether a Bridge of either dialect answers at config.URL.
func Detect(ctx context.Context, config remote.Config) (bool, error) {
	client, err := httpx.New(config, httpx.Options{})
	if err != nil {
		return false, err
	}
	defer client.Close()
	_, err = otm.Connect(httpx.Connecting(ctx), client, "")
	if errors.Is(err, otm.ErrNoBridge) {
		return false, nil
	}
	return err == nil, err
}

func (o Options) checked() (Options, error) {
	if o.Dialect != "" && o.Dialect != otm.Draft && o.Dialect != otm.Published {
		return o, fmt.Errorf("--dialect %q is neither %s nor %s", o.Dialect, otm.Draft, otm.Published)
	}
	algorithm, known := otm.ParseAlgorithm(string(o.Checksum))
	if o.Checksum != "" && !known {
		return o, fmt.Errorf("--checksum %q is none of md5, sha256 and sha512", o.Checksum)
	}
	if min(o.BatchDelay, o.PollInterval, o.RestoreWait) < 0 {
		return o, errors.New("--batch-delay, --poll-interval and --restore-wait cannot be negative")
	}
	o.Checksum = algorithm
	o.BatchDelay = cmp.Or(o.BatchDelay, 30*time.Second)
	o.PollInterval = cmp.Or(o.PollInterval, time.Second)
	return o, o.gateway().Check()
}

func (o Options) gateway() gateway.Config {
	return gateway.Config{Listen: o.GatewayListen, URL: o.GatewayURL, CertFile: o.GatewayCert, KeyFile: o.GatewayKey}
}
