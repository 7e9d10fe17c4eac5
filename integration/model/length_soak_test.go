//go:build soak

package model

const runs = 300
