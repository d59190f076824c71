package player_test

import (
	"context"
	"fmt"
	"log"

	"github.com/pmffplay/pmffplay/player"
)

// tally is a Sink that counts pictures by their quality.
type tally map[player.Quality]int

func (t tally) Show(p *player.Picture) { t[p.Quality]++ }

// A host's own Sink gets every picture, here as fast as they can be decoded.
func Example() {
	seen := tally{}
	p := player.New(player.Options{Sink: seen, Clock: player.Unpaced()}, player.FileItem("../testdata/vectors/unknown-size-gap.pmff"))
	if err := p.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
	fmt.Println(seen[player.Clean], "clean pictures")
	// Output: 175 clean pictures
}
