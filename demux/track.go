package demux

import "time"

// Kind says what a track carries.
type Kind string

// The kinds of track.
const (
	Video    Kind = "video"
	Audio    Kind = "audio"
	Subtitle Kind = "subtitle"
	Hint     Kind = "hint"
	Metadata Kind = "metadata"
	// Auxiliary is coded like video but not meant for display, such as depth.
	Auxiliary Kind = "auxiliary"
	Other     Kind = "other"
)

// Track describes one track. A Track never changes: when the input brings a
// different header in mid-stream, later samples point to a new Track with the
// same ID.
type Track struct {
	// ID is unique in the presentation. It equals HeaderID unless two sources
	// use the same number.
	ID int
	// HeaderID is the track_ID that Header uses for this track.
	HeaderID uint32
	// Header is the whole 'moov' box that declares the track. Do not modify it.
	Header []byte

	Kind     Kind
	Enabled  bool
	Language string
	// Timescale is the number of DTS and PTS units in a second.
	Timescale uint32
	// Rotation is how far to turn pictures clockwise for display: 0, 90, 180 or 270.
	Rotation int
	// Formats holds the sample descriptions. There is at least one.
	Formats []*Format
}

// Duration converts a count of the track's time units. It saturates.
func (t *Track) Duration(units int64) time.Duration {
	return time.Duration(rescale(units, int64(time.Second), int64(t.Timescale)))
}

// Format is one sample description. A decoder must be reopened when a sample's
// Format is not the same pointer as the one before.
type Format struct {
	// Type is the four-character code of the sample entry, such as "avc1".
	// For an encrypted entry it is that of the original format.
	Type string
	// Codec is FFmpeg's name for the codec, such as "h264", "hevc", "av1",
	// "vp9", "aac", "opus", "flac", "ac3" or "eac3". It is empty when unknown.
	Codec     string
	Encrypted bool
	// Config is the decoder's set-up data in the form libavcodec takes: the
	// content of avcC, hvcC or av1C, an AudioSpecificConfig, an OpusHead, or a
	// FLAC STREAMINFO.
	Config []byte
	// Entry is the whole sample entry box.
	Entry []byte

	Width, Height int
	// AspectX to AspectY is the shape of a pixel; both are 0 when not stated.
	AspectX, AspectY int
	// Color is nil when the entry has no colour information.
	Color *Color
	// NALLengthSize is the width of the length before each H.264 or HEVC NAL
	// unit, and 0 for other codecs.
	NALLengthSize int

	SampleRate, Channels int
}

// Color holds the code points of ISO/IEC 23091-2.
type Color struct {
	Primaries, Transfer, Matrix int
	FullRange                   bool
}

// Main returns the track of a kind that a player would choose: the first
// enabled one that is not encrypted and has a known codec. It returns nil when
// there is none.
func Main(tracks []*Track, kind Kind) *Track {
	for _, t := range tracks {
		if f := t.Formats[0]; t.Kind == kind && t.Enabled && !f.Encrypted && f.Codec != "" {
			return t
		}
	}
	return nil
}
