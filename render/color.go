package render

import "github.com/pmffplay/pmffplay/player"

// lumaWeights returns Kr and Kb for a picture's matrix (ISO/IEC 23091-2, table 4).
func lumaWeights(p *player.Picture) (kr, kb float64) {
	switch p.Color.Matrix {
	case 1:
		return 0.2126, 0.0722 // BT.709
	case 4:
		return 0.30, 0.11 // FCC
	case 5, 6:
		return 0.299, 0.114 // BT.601
	case 7:
		return 0.212, 0.087 // SMPTE 240M
	case 9, 10:
		return 0.2627, 0.0593 // BT.2020
	}
	// Untagged video is taken for BT.709 above standard definition, as in mpv.
	if p.Width >= 1280 || p.Height > 576 {
		return 0.2126, 0.0722
	}
	return 0.299, 0.114
}

// colorRows returns the weights of (Y, Cb, Cr, 1) in red, green and blue, where
// each sample is an 8-bit value divided by 255.
func colorRows(p *player.Picture) [3][4]float64 {
	kr, kb := lumaWeights(p)
	kg := 1 - kr - kb
	black, lumaGain, chromaGain := 16.0/255, 255.0/219, 255.0/224
	if p.Color.FullRange {
		black, lumaGain, chromaGain = 0, 1, 1
	}
	row := func(cb, cr float64) [4]float64 {
		cb, cr = cb*chromaGain, cr*chromaGain
		return [4]float64{lumaGain, cb, cr, -black*lumaGain - (cb+cr)*128/255}
	}
	return [3][4]float64{row(0, 2*(1-kr)), row(-2*kb*(1-kb)/kg, -2*kr*(1-kr)/kg), row(2*(1-kb), 0)}
}
