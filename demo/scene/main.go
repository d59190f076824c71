// Command scene draws the demo clip, a lake at dusk, and writes it to standard
// output as raw RGBA frames. See demo/make.sh.
package main

import (
	"fmt"
	"image"
	"log"
	"math"
	"os"

	"golang.org/x/image/font"
	"golang.org/x/image/font/gofont/gomedium"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"
)

const (
	width, height = 1280, 720
	rate, seconds = 25, 16
	shore         = height * 66 / 100 // the row at which the water starts
)

type color [3]float64

// mix returns c with the share a of other.
func (c color) mix(other color, a float64) color {
	a = min(max(a, 0), 1)
	for i := range c {
		c[i] += (other[i] - c[i]) * a
	}
	return c
}

// noise is a smooth curve between 0 and 1 with detail at five scales.
func noise(x float64) (sum float64) {
	random := func(i float64) float64 {
		_, fraction := math.Modf(math.Abs(math.Sin(i*12.9898) * 43758.5453))
		return fraction
	}
	for weight := 0.5; weight > 0.02; weight, x = weight/2.2, x*2.1+17 {
		whole, f := math.Modf(x)
		sum += weight * (random(whole)*(1-f) + random(whole+1)*f)
	}
	return sum
}

// land is all that stands above the water.
type land [shore][width]color

func (l *land) sky(t float64) {
	sunX, sunY := 0.68*width, 0.27*height+4*t
	for y := range l {
		down := float64(y) / shore
		base := color{24, 28, 82}.mix(color{150, 72, 140}, down*1.9).mix(color{255, 170, 105}, down*2.2-0.85)
		for x := range l[y] {
			d := math.Hypot(float64(x)-sunX, float64(y)-sunY)
			l[y][x] = base.mix(color{255, 196, 130}, 0.8*math.Exp(-d/190)).mix(color{255, 243, 210}, 62-d)
		}
	}
}

// ridges draws four ranges of hills, of which the nearer pass faster.
func (l *land) ridges(t float64) {
	for i, c := range []color{{176, 96, 140}, {120, 66, 128}, {70, 46, 104}, {30, 26, 66}} {
		near := float64(i)
		for x := range width {
			top := shore - (290-66*near)*noise((float64(x)+t*(6+14*near))/(250-25*near)+40*near+3) - 30 + 9*near
			for y := max(int(top), 0); y < shore; y++ {
				mist := c.mix(color{250, 160, 130}, (0.42-0.12*near)*(float64(y)-top)/160)
				l[y][x] = l[y][x].mix(mist, float64(y)+1-top)
			}
		}
	}
}

// balloon draws a hot-air balloon of radius r whose envelope is centred on cx, cy.
func (l *land) balloon(cx, cy, r, t float64, stripe color) {
	for y := max(int(cy-r-1), 0); y < min(int(cy+2*r), shore); y++ {
		v := (float64(y) - cy) / r
		half := math.Sqrt(max(1-v*v, 0))
		if v > 0.6 {
			half = 0.8 - (v-0.6)*0.78
		}
		for x := max(int(cx-r-1), 0); x < min(int(cx+r+2), width); x++ {
			u, p := (float64(x)-cx)/r, &l[y][x]
			switch {
			case v < 1.38 && half > 0:
				turn := math.Asin(min(max(u/half, -1), 1))
				cloth := color{255, 236, 205}.mix(stripe, 0.5+5*math.Sin(7*turn+t))
				*p = p.mix(cloth.mix(color{40, 28, 76}, 0.25-0.3*u+0.12*v), (half-math.Abs(u))*r)
			case v > 1.56 && v < 1.76:
				*p = p.mix(color{40, 26, 56}, (0.14-math.Abs(u))*r)
			case v > 1 && v <= 1.56:
				*p = p.mix(color{40, 26, 56}, 0.9-math.Abs(math.Abs(u)-0.15)*r)
			}
		}
	}
}

// at returns the land or, below the shore, its rippled reflection.
func (l *land) at(x, y int, t float64) color {
	if y < shore {
		return l[y][x]
	}
	depth := float64(y-shore) / (height - shore)
	ripple := math.Sin(44*math.Log(depth+0.2)-2.2*t) * (1 + 8*depth)
	mirrored := l[max(shore-1-(y-shore)*3/2, 0)][min(max(x+int(ripple), 0), width-1)]
	return mirrored.mix(color{70, 20, 70}, 0.12+0.2*depth)
}

func caption(frame *image.RGBA, face font.Face, x int, text string) {
	(&font.Drawer{Dst: frame, Src: image.White, Face: face, Dot: fixed.P(x, 84)}).DrawString(text)
}

func run() error {
	typeface, err := opentype.Parse(gomedium.TTF)
	if err != nil {
		return err
	}
	face, err := opentype.NewFace(typeface, &opentype.FaceOptions{Size: 36, DPI: 72})
	if err != nil {
		return err
	}
	l, frame := new(land), image.NewRGBA(image.Rect(0, 0, width, height))
	for n := range rate * seconds {
		t := float64(n) / rate
		l.sky(t)
		l.ridges(t)
		l.balloon(1130-9*t, 215-3*t, 20, t, color{60, 170, 190})
		l.balloon(230+24*t, 250-5*t+6*math.Sin(t), 58, t, color{232, 66, 84})
		for i := range width * height {
			c := l.at(i%width, i/width, t)
			copy(frame.Pix[4*i:], []byte{byte(c[0]), byte(c[1]), byte(c[2]), 255})
		}
		// The clock shows that loss never shifts time.
		caption(frame, face, width/2-50, fmt.Sprintf("%04.1f s", float64(n*10/rate)/10))
		if _, err := os.Stdout.Write(frame.Pix); err != nil {
			return err
		}
	}
	return nil
}

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}
