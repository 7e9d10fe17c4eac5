// Package bench measures durafs against rclone and s3fs, on real mounts and
// over one simulated link. docs/performance.md gives the method.
package bench
