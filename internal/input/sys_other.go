//go:build !linux && !darwin

package input

func freeSpace(string) int64 { return 4 * maxSpool }

func wakeFIFO(string) {}
