package demux

// chain follows the references among a track's samples, to decide which decode
// exactly. The zero value is a broken chain, as at the start and after a seek.
type chain struct {
	codec *codec
	// sound is set while every picture that later ones may refer to is exact.
	sound bool
	// setsSound is set while no parameter set can have been missed.
	setsSound bool
	// leadingBroken is set while the leading pictures of the last entry, which is
	// presented at entryPTS, lack something they may refer to.
	leadingBroken bool
	entryPTS      int64
	// rolling counts the samples that a gradual refresh still needs.
	rolling int
	// dependent is set once the table has marked any sample as not sync.
	dependent bool

	// unknown counts the pictures lost since the last intact one, while H.264's
	// frame_num may yet prove that none was a reference. frameNum is that of the
	// last reference, if numbered is set, and afterIDR says that it was an IDR.
	unknown            int
	frameNum           int
	numbered, afterIDR bool
}

// lose records that samples are missing.
func (c *chain) lose() {
	*c = chain{codec: c.codec, dependent: c.dependent}
}

// frame labels a sample of sound or data. A frame of sound overlaps the one before
// it, so it is exact only if that one is intact too.
func (c *chain) frame(r *row, out *Sample) {
	intact := out.State == Intact && r.marks&unsure == 0
	out.Entry = out.Sync
	out.Exact = intact && ((c.sound && r.marks&afterLoss == 0) || out.Track.Kind != Audio || r.DTS <= 0)
	c.sound = intact
}

// picture labels a video sample.
func (c *chain) picture(r *row, codec *codec, found *content, out *Sample) {
	if r.marks&(afterLoss|unsure) != 0 || codec != c.codec {
		c.lose()
	}
	c.codec, c.dependent = codec, c.dependent || !out.Sync
	closed, open := c.entry(r, found, out)
	out.Entry = closed || open || r.Roll > 0 || found.gradual
	out.Disposable = disposable(r, codec, found)
	if out.State != Intact {
		c.miss(r, found, out)
		return
	}
	if out.Size == 0 {
		return
	}
	if c.unknown > 0 && !c.provesNoReferenceLost(found) {
		c.sound, c.rolling = false, 0
	}
	const fullSet = 2 // an SPS and a PPS
	c.unknown, c.setsSound = 0, c.setsSound || !codec.varies || found.sets >= fullSet
	switch {
	case !c.setsSound || r.marks&unsure != 0:
		c.sound, c.rolling = false, 0
	case closed || open:
		c.sound, c.leadingBroken, c.entryPTS, c.rolling = true, open && !c.sound, out.PTS, 0
	case c.rolling > 0:
		if c.rolling--; c.rolling == 0 {
			c.sound, c.leadingBroken, c.entryPTS = true, true, out.PTS
		}
	case r.Roll > 0 && !c.sound:
		c.rolling = int(r.Roll)
	}
	leading := out.PTS < c.entryPTS || r.Flags.Leading() == 1 || found.header.Leading
	out.Exact = c.sound && (!c.leadingBroken || !leading)
	if found.parsed && !found.header.NonReference {
		c.frameNum, c.afterIDR, c.numbered = found.slice.FrameNum, found.header.IDR, codec.Codec == "h264" && !found.slice.Field
	}
}

// entry reports whether decoding can start at a picture: closed if nothing after it
// refers back, open if its leading pictures may.
//
// Muxers have been seen to flag every sample as sync, so the picture itself has the
// last word where it can be read.
func (c *chain) entry(r *row, found *content, out *Sample) (closed, open bool) {
	flagged := out.Sync || r.Access
	switch {
	case out.State == Lost || found.opaque:
		return false, flagged
	case c.codec.NALLengthSize == 0:
		return flagged && found.key, false
	case !found.seen:
		return false, flagged && out.State != Intact
	case found.header.RandomAccess:
		usable := found.parsed || out.State != Intact
		return usable && found.header.IDR, usable && !found.header.IDR
	}
	return false, c.codec.Codec == "h264" && found.intra && !found.gradual && (found.recovery || (flagged && c.dependent))
}

// disposable reports whether no other picture can depend on this one.
func disposable(r *row, codec *codec, found *content) bool {
	// A header that a hash or the sample's own structure speaks against proves nothing.
	if !found.seen || found.malformed || r.fault == hashMismatch || r.fault == misplaced {
		return r.Flags.Disposable() && r.Doubt == 0 && !codec.varies && !r.Flags.Sync()
	}
	if (found.sets > 0 && codec.varies) || !found.header.NonReference {
		return false
	}
	sequence := codec.units.Sequence()
	return sequence != nil && found.header.SubLayer == sequence.SubLayers-1 && !found.slice.Field
}

// miss records a picture that is not intact.
func (c *chain) miss(r *row, found *content, out *Sample) {
	const mostUnknown = 8
	trusted := r.fault == noFault && !found.malformed
	switch {
	case out.Disposable:
	case trusted && found.seen && found.header.Leading && (found.sets == 0 || !c.codec.varies):
		c.leadingBroken = true // in HEVC, only other leading pictures refer to one
	case r.fault == noFault && !found.seen && !out.Sync && c.numbered && !c.codec.varies && c.unknown < mostUnknown:
		c.unknown++
	default:
		c.lose()
	}
}

// provesNoReferenceLost reports whether an H.264 picture's frame_num follows that of
// the last reference, which it can only if the pictures lost between were none.
//
// A memory management operation can restart the numbering unseen, so numbers that
// as few pictures could have counted up to again prove nothing.
func (c *chain) provesNoReferenceLost(found *content) bool {
	return found.parsed && !found.slice.Field && (c.frameNum > c.unknown || c.afterIDR) &&
		found.slice.FrameNum == (c.frameNum+1)%(1<<found.slice.Sequence.FrameNumBits)
}
