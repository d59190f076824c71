// Package render puts a [player.Player] on the screen and the sound device.
//
// A [View] is a player.Sink that draws inside any Ebitengine game, a [Speaker]
// is a player.Speaker on the default sound device, and [Run] is pmffplay's whole
// window, with its keys and on-screen display.
//
// The package imports Ebitengine, which panics while the program starts if there
// is no display. A program that must also run without one keeps to package player.
package render
