// Package dspace tests the DSpace store, alone and mounted.
//
// The one suite runs against a stand-in. With the build tag "dspace" it runs
// against DSpace 9.0: set DSPACE_SOURCE to the folder dspace/ of that release,
// or DSPACE_URL to a test server on loopback that server/start already runs
// with server/test.cfg. Tests of other versions always use the stand-in.
package dspace
