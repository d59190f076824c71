//go:build !linux || android

package render

func silenceSoundLibrary() {}
