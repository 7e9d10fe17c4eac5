//go:build soak

package crash

const (
	kills      = 1000
	crowdSteps = 1000
)
