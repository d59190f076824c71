//go:build !(linux || freebsd || netbsd || openbsd) || android || !cgo

package headless

func displayOpens() bool { return true }
