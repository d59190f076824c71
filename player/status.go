package player

import (
	"time"

	"github.com/pmffplay/pmffplay/demux"
)

// State says what a Player is doing. Pausing is apart from it: see Status.Paused.
type State string

// The states of a Player.
const (
	// Idle: there is nothing to play, or Run is not running.
	Idle State = "idle"
	// Loading: an item is being opened, or a seek is under way.
	Loading State = "loading"
	// Playing: time moves, unless the player is paused.
	Playing State = "playing"
	// Waiting: all that has arrived has been played, and more is expected.
	Waiting State = "waiting"
)

// Quality says how well a picture, or a span of a track, matches the source.
type Quality string

// The qualities.
const (
	// Clean is bit for bit what the undamaged source decodes to.
	Clean Quality = "clean"
	// Concealed is anything else that is presented.
	Concealed Quality = "concealed"
	// Lost has nothing to present: the last picture is held, or sound is silent.
	Lost Quality = "lost"
)

// Status is a snapshot of a Player. Do not modify its slices.
type Status struct {
	State  State
	Paused bool

	// Index is the place of the current item among the Items of the playlist.
	Index, Items int
	Name         string
	Live         bool
	// Position counts from the start of the item. Duration is the best known so
	// far, and exact once DurationFinal is set.
	Position, Duration time.Duration
	DurationFinal      bool
	// Buffered is how far the input has been read beyond Position.
	Buffered time.Duration

	// Video and Audio are the tracks being played, or nil. AudioTracks are those
	// that SetAudioTrack can choose from.
	Video, Audio *demux.Track
	AudioTracks  []*demux.Track
	// Picture is the quality of what is on display: Lost while a picture is held
	// in place of those that are missing, and empty when there is none.
	Picture Quality

	Policy        demux.Policy
	Speed, Volume float64
	Muted         bool

	// Damage is filled in only when Options.Scan is set.
	Damage Damage
	Stats  Stats
	// Notice is the latest one.
	Notice Notice
}

// Stats counts from the start of Run, over all items.
type Stats struct {
	// Shown counts the pictures given to the Sink. Of those, Concealed were not
	// clean and Late were more than 40 ms behind the sound.
	Shown, Concealed, Late int64
	// Dropped counts pictures passed over because their time had gone by.
	Dropped int64
	// Played is the media time that has gone by, without seeks and jumped gaps.
	// It grows exactly while playback advances.
	Played time.Duration
	// Held and Silent are the parts of Played for which picture and sound were lost.
	Held, Silent time.Duration
	// Underruns counts the times that playback had to wait for input.
	Underruns int64
	// Started and Failed count items, and Loops the returns to the top of the playlist.
	Started, Failed, Loops int64
	// Bytes counts the sample data read.
	Bytes int64
}

// Damage maps the current item under the current Policy.
type Damage struct {
	// Video and Audio hold the spans that are not clean, in order.
	Video, Audio []Span
	// Scanned is how far the map reaches.
	Scanned time.Duration
}

// Span is a stretch of one track, from Start up to End.
type Span struct {
	Start, End time.Duration
	Quality    Quality
}

// NoticeKind says what a Notice is about. Later releases may add kinds.
type NoticeKind string

// The kinds of notice.
const (
	// ItemStarted: playback has reached an item.
	ItemStarted NoticeKind = "item started"
	// ItemFailed: an item could not be opened or read to its end. Playback goes
	// on with the next.
	ItemFailed NoticeKind = "item failed"
	// TrackSkipped: a track cannot be played, but another can.
	TrackSkipped NoticeKind = "track skipped"
	// GapJumped: a long gap in all tracks was passed over.
	GapJumped NoticeKind = "gap jumped"
	// SeekFailed: the input cannot be played from the time asked for.
	SeekFailed NoticeKind = "seek failed"
)

// Notice is something that a viewer or a log should be told.
type Notice struct {
	// Serial counts notices from 1.
	Serial int
	Kind   NoticeKind
	// Index and Name identify the item.
	Index int
	Name  string
	// Text says what happened, in one line that is safe to print. It does not
	// repeat Name.
	Text string
	// Err is the cause of a failure, else nil.
	Err error
}
