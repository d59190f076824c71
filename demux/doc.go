// Package demux turns the sources of a [pmff.File] into tracks and samples, and
// says of each sample how much of it arrived.
//
// [New] opens a [Demuxer], and [Demuxer.Next] returns one [Event] after another
// until io.EOF. Damage is a result, never an error: a sample comes with its
// [State], and where even the table of samples is lost there is a [Gap]. Loss
// never shifts time. [Extract] writes what is kept as a standard fragmented MP4.
//
// Data is read on demand, and memory does not follow the length of the input.
package demux
