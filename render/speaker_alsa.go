//go:build linux && !android

package render

/*
#cgo pkg-config: alsa
#include <alsa/asoundlib.h>

static void ignore(const char *file, int line, const char *function, int err, const char *format, ...) {}
static void silence(void) { snd_lib_error_set_handler(ignore); }
*/
import "C"

// silenceSoundLibrary stops ALSA from printing a page of complaints where there
// is no sound card. Its errors still come back through oto.
func silenceSoundLibrary() { C.silence() }
