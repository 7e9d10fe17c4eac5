// Package duracloud tests durafs against DuraCloud's own server and client
// programs, which the scripts in server/ install and run.
package duracloud
