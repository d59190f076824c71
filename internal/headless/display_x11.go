//go:build (linux || freebsd || netbsd || openbsd) && !android

package headless

/*
#cgo pkg-config: x11
#include <X11/Xlib.h>
*/
import "C"

// displayOpens leaves its connection open, since an X server resets when its
// last client goes.
func displayOpens() bool {
	C.XInitThreads() // GLFW needs this to precede every other call to Xlib
	return C.XOpenDisplay(nil) != nil
}
