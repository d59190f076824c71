// Package quality measures pictures against a reference, by the definitions of
// FFmpeg's psnr and ssim filters.
package quality

import (
	"math"

	"github.com/pmffplay/pmffplay/internal/decode"
)

// Score compares one picture with another, or is the mean over several. The three
// planes count by their numbers of samples.
type Score struct {
	SSIM float64
	// MSE is the mean squared error, on a scale where the greatest sample is 1.
	MSE float64
}

// PSNR returns the peak signal-to-noise ratio in decibels. It is +Inf for equal
// pictures. Of a mean Score, it is FFmpeg's "average".
func (s Score) PSNR() float64 { return -10 * math.Log10(s.MSE) }

// Mean accumulates scores. The zero value is ready for use.
type Mean struct {
	sum   Score
	count int64
}

// Add counts s n times.
func (m *Mean) Add(s Score, n int64) {
	m.sum.SSIM += float64(s.SSIM * float64(n))
	m.sum.MSE += float64(s.MSE * float64(n))
	m.count += n
}

// Score returns the mean, which is zero if nothing was added.
func (m *Mean) Score() Score {
	n := float64(max(m.count, 1))
	return Score{m.sum.SSIM / n, m.sum.MSE / n}
}

// Comparer keeps its working memory from one comparison to the next. The zero
// value is ready for use, and must be closed.
type Comparer struct {
	scaler decode.Scaler
	blocks [2][]moments
}

// Compare scores got, which is scaled to match ref if it differs in size or sampling.
// A nil got stands for black.
func (c *Comparer) Compare(ref, got *decode.Frame) (score Score, err error) {
	if got == nil {
		got, err = ref.Black()
	} else {
		got, err = c.scaler.Scale(got, ref.Shape(), ref.Color.FullRange)
	}
	if err != nil {
		return score, err
	}
	defer got.Release()
	samples := 0.0
	for i := range ref.Planes {
		width, height := ref.PlaneSize(i)
		s, n := c.plane(ref, got, i), float64(width*height)
		score.SSIM += float64(s.SSIM * n)
		score.MSE += float64(s.MSE * n)
		samples += n
	}
	return Score{score.SSIM / samples, score.MSE / samples}, nil
}

// Close frees the working memory.
func (c *Comparer) Close() { c.scaler.Close() }
