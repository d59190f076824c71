// Package version names the build.
package version

// version is set by the Makefile through the linker.
var version = "0.1.0"

// String returns the version of this build.
func String() string { return version }
