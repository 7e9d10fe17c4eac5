// Package bridge tests real mounts and commands against the trial OTM Bridge.
package bridge
