// Package player plays partial files and MP4 files: it decodes, keeps the clock,
// holds picture and sound together across losses, and works through a playlist.
//
// It opens no window and no sound device. Pictures go to a [Sink] and sound to a
// [Speaker], at the pace of a [Clock]; package render has the first two for a
// desktop. Decoding needs cgo and libavcodec.
package player
