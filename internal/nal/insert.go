package nal

// InsertConfig returns a copy of a sample with the units of an 'avcC' or 'hvcC' in
// front, after the access unit delimiter if there is one.
func InsertConfig(sample []byte, codec string, config []byte, lengthSize int) []byte {
	const h264Delimiter, hevcDelimiter = 9, 35
	split := 0
	for at, unit := range Units(sample, lengthSize) {
		if h := (&Stream{hevc: codec == "hevc"}).Header(unit); h.Kind == Prefix && (h.Type == h264Delimiter || h.Type == hevcDelimiter) {
			split = at + len(unit)
		}
		break
	}
	out := append([]byte{}, sample[:split]...)
	for _, unit := range ConfigUnits(codec, config) {
		if int64(len(unit))>>(8*lengthSize) == 0 {
			for i := lengthSize - 1; i >= 0; i-- {
				out = append(out, byte(len(unit)>>(8*i)))
			}
			out = append(out, unit...)
		}
	}
	return append(out, sample[split:]...)
}
