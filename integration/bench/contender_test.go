package bench

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/durafs/durafs/integration/internal/rig"
	"github.com/durafs/durafs/internal/durastore/durastoretest"
)

// contender is a filesystem, and the kind of server that it mounts.
type contender struct {
	name  string
	serve func(b *testing.B, stored files, direct bool) *site
	// prepare gives a mount with an empty cache, not yet started.
	prepare func(b *testing.B, url string, durafsFlags []string) *mount
}

// mount keeps its cache from one start to the next.
type mount struct {
	dir, cache string
	start      func() *rig.Process
	stop       func()
}

var (
	durafs = contender{"durafs", duraStoreSite, prepareDurafs}
	rclone = contender{"rclone", s3Site, peer("rclone", rcloneArguments)}
	s3fs   = contender{"s3fs", s3Site, peer("s3fs", s3fsArguments)}
)

func prepareDurafs(b *testing.B, url string, flags []string) *mount {
	m := rig.New(b, rig.Config{
		URL: url, User: durastoretest.Admin, Password: durastoretest.Password,
		Flags: slices.Concat(flags, strings.Fields(*extraFlags)), Env: []string{"TZ=UTC"},
	})
	return &mount{m.Dir, m.CacheDir, func() *rig.Process { m.Start(); return m.Daemon() }, m.Unmount}
}

func rcloneArguments(url, dir, cache string) []string {
	return []string{
		"mount", ":s3:" + spaceName, dir, "--config", os.DevNull, "--cache-dir", cache,
		"--s3-provider", "Other", "--s3-endpoint", url, "--s3-no-check-bucket", "--s3-no-head",
		"--s3-access-key-id", "unused", "--s3-secret-access-key", "unused",
		"--vfs-cache-mode", "full", "--vfs-write-back", "100ms", "--vfs-read-ahead", "128M",
		"--transfers", "64", "--checkers", "64", "--s3-upload-concurrency", "16",
	}
}

func s3fsArguments(url, dir, cache string) []string {
	return []string{
		spaceName, dir, "-f", "-o",
		"url=" + url + ",use_path_request_style,use_cache=" + cache + ",parallel_count=16,multireq_max=64,enable_noobj_cache",
	}
}

// peerEnvironment leaves a peer no credentials, proxy or server but the benchmark's.
var peerEnvironment = []string{
	"AWSACCESSKEYID=unused", "AWSSECRETACCESSKEY=unused", "AWS_EC2_METADATA_DISABLED=true", "AWS_CA_BUNDLE=",
	"no_proxy=*", "NO_PROXY=*",
}

func peer(program string, arguments func(url, dir, cache string) []string) func(*testing.B, string, []string) *mount {
	return func(b *testing.B, url string, _ []string) *mount {
		if _, err := exec.LookPath(program); err != nil {
			b.Fatalf(`%s is not installed; "make bench" installs it`, program)
		}
		cache := b.TempDir()
		dir, err := filepath.EvalSymlinks(b.TempDir())
		rig.Must(b, err)
		rig.DetachAtEnd(b, dir)
		var daemon *rig.Process
		start := func() *rig.Process {
			daemon = rig.Start(b, append([]string{"HOME=" + cache}, peerEnvironment...), program, arguments(url, dir, cache)...)
			rig.Eventually(b, program+" has mounted", func() bool {
				if daemon.Exited() {
					b.Fatal(daemon.Wait())
				}
				return rig.IsMounted(dir)
			})
			return daemon
		}
		stop := func() {
			daemon.Signal(syscall.SIGTERM)
			daemon.Wait()
		}
		return &mount{dir, cache, start, stop}
	}
}
