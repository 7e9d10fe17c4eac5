//go:build !soak

package crash

const (
	kills = 20
	// crowdSteps is how many operations each of the many processes makes.
	crowdSteps = 30
)
