// Package usage measures what this process holds, C memory included.
package usage

import (
	"fmt"
	"os"
	"runtime"
)

// Usage is one reading. What the system does not tell is -1.
type Usage struct {
	ResidentBytes           int64
	Goroutines, Descriptors int
}

// Read takes a reading.
func Read() Usage {
	u := Usage{ResidentBytes: -1, Goroutines: runtime.NumGoroutine(), Descriptors: -1}
	if statm, err := os.ReadFile("/proc/self/statm"); err == nil {
		var size, resident int64
		if _, err := fmt.Sscan(string(statm), &size, &resident); err == nil {
			u.ResidentBytes = resident * int64(os.Getpagesize())
		}
	}
	if open, err := os.ReadDir("/dev/fd"); err == nil {
		u.Descriptors = len(open) - 1 // one is the listing's own
	}
	return u
}
