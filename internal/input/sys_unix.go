//go:build linux || darwin

package input

import (
	"os"
	"syscall"
)

// freeSpace returns the bytes that may still be written in dir.
func freeSpace(dir string) int64 {
	var fs syscall.Statfs_t
	if syscall.Statfs(dir, &fs) != nil || fs.Blocks == 0 {
		return 4 * maxSpool
	}
	return int64(min(fs.Bavail*uint64(fs.Bsize), 1<<62))
}

// wakeFIFO lets an open that waits for a writer of the FIFO at path return.
func wakeFIFO(path string) {
	if w, err := os.OpenFile(path, os.O_WRONLY|syscall.O_NONBLOCK, 0); err == nil {
		_ = w.Close()
	}
}
