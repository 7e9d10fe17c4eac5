package cli

import (
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/durafs/durafs/internal/trialbridge"
	"github.com/durafs/durafs/remote"
	"github.com/durafs/durafs/remote/bridge"
)

const bridgeType = "bridge"

func init() {
	registerBackend(backend{
		name:     bridgeType,
		addFlags: addBridgeFlags,
		likely:   func(address *url.URL) bool { return path.Base(address.Path) == "bridge" },
		detect:   bridge.Detect,
		newStore: newBridgeStore,
	})
	registerServer(serverType{
		name:     bridgeType,
		path:     trialbridge.Base,
		folder:   "trial-bridge",
		addFlags: addTrialBridgeFlags,
		open:     openTrialBridge,
	})
}

func addBridgeFlags(f *pflag.FlagSet) {
	f.String("gateway-listen", "", "Bridge: the `address`, as HOST:PORT, on which to serve deposits to the Bridge; needed to write")
	f.String("gateway-url", "", "Bridge: the `URL` by which the Bridge reaches that address (default made from it)")
	addPathFlag(f, "gateway-cert", "Bridge: a PEM certificate, to serve deposits over TLS")
	addPathFlag(f, "gateway-key", "Bridge: the PEM key of that certificate")
	f.Var(choice(new(string), "", trialbridge.Draft, trialbridge.Published), "dialect",
		"Bridge: the `dialect` of the API, instead of detecting it: draft or published")
	f.String("checksum", "", "Bridge: the `type` of checksum for deposits: md5, sha256 or sha512 (default sha256 if the Bridge takes it)")
	f.Var(duration(new(time.Duration), 30*time.Second, time.Millisecond), "batch-delay", "Bridge: the pause in writing after which a deposit is sent")
	f.Var(duration(new(time.Duration), time.Second, time.Millisecond), "poll-interval", "Bridge: the first wait between questions about a job; it grows to 5m")
	f.Var(duration(new(time.Duration), time.Minute, 0), "restore-wait", "Bridge: how long opening a file waits for its restore before EAGAIN")
	addSizeFlag(f, "restore-ahead", "256MiB", "Bridge: how much of an opened file's folder to restore with it; 0 for none")
	f.Bool("allow-purge", false, "Bridge: allow deleting preserved files for good")
}

func newBridgeStore(config remote.Config, flags *pflag.FlagSet) (remote.Store, error) {
	text := func(name string) string { return flags.Lookup(name).Value.String() }
	allowPurge, _ := flags.GetBool("allow-purge")
	store, err := bridge.New(config, bridge.Options{
		Dialect:       strings.ToLower(text("dialect")),
		Checksum:      remote.Algorithm(text("checksum")),
		GatewayListen: text("gateway-listen"),
		GatewayURL:    text("gateway-url"),
		GatewayCert:   getPath(flags, "gateway-cert"),
		GatewayKey:    getPath(flags, "gateway-key"),
		BatchDelay:    getDuration(flags, "batch-delay"),
		PollInterval:  getDuration(flags, "poll-interval"),
		RestoreWait:   getDuration(flags, "restore-wait"),
		RestoreAhead:  getSize(flags, "restore-ahead"),
		AllowPurge:    allowPurge,
	})
	return store, withExit(exitUsage, err)
}

func getDuration(flags *pflag.FlagSet, name string) time.Duration {
	length, _ := flags.GetDuration(name)
	return length
}

func addTrialBridgeFlags(f *pflag.FlagSet) {
	f.Var(choice(new(string), trialbridge.Draft, trialbridge.Draft, trialbridge.Published), "dialect",
		"bridge: the `dialect` of the API: draft or published")
	f.Var(duration(new(time.Duration), 2*time.Second, 0), "delay", "bridge: how long each deposit, restore and purge takes")
	f.Var(duration(new(time.Duration), 24*time.Hour, time.Millisecond), "restore-expiry", "bridge: how long restored files can be collected")
	f.Uint16("fail-every", 0, "bridge: fail each `n`th attempt at a deposit (default none)")
}

func openTrialBridge(config serverConfig, flags *pflag.FlagSet) (service, error) {
	failEvery, _ := flags.GetUint16("fail-every")
	return trialbridge.New(trialbridge.Options{
		Dir: config.dir, User: config.user, Password: config.password, Logger: config.logger,
		Dialect:   strings.ToLower(flags.Lookup("dialect").Value.String()),
		Delay:     getDuration(flags, "delay"),
		Expiry:    getDuration(flags, "restore-expiry"),
		FailEvery: int(failEvery),
	})
}
