// Package pmff reads and writes partial files (ISO/IEC 23001-14), which hold
// what a lossy link delivered of one or more source files, and a map of the holes.
//
// A [File] presents a partial file ('paff'), a mixed partial file ('pmff') and
// any other file alike: as [Source]s, whose bytes are read on demand and whose
// holes are known. It knows nothing of tracks; package demux does.
package pmff
