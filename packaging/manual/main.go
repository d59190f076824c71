// Command manual writes the man pages and shell completions of both commands to
// a folder.
package main

import (
	"errors"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"github.com/pmffplay/pmffplay/internal/cli"
	"github.com/pmffplay/pmffplay/internal/playcli"
	"github.com/pmffplay/pmffplay/internal/version"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: manual FOLDER")
	}
	if err := write(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func write(dir string) error {
	err := os.MkdirAll(dir, 0o755)
	for _, root := range []*cobra.Command{cli.Command(), playcli.Command()} {
		base := filepath.Join(dir, root.Name())
		root.InitDefaultVersionFlag()
		toMarkdown(root)
		err = errors.Join(err,
			doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "pmffplay " + version.String(), Manual: "pmffplay"}, dir),
			root.GenBashCompletionFileV2(base+".bash", true),
			root.GenZshCompletionFile(base+".zsh"),
			root.GenFishCompletionFile(base+".fish", true))
	}
	return err
}

// toMarkdown prepares help texts, which are plain, for cobra, which takes them
// for Markdown: indented lines are tables, and must keep their layout.
func toMarkdown(cmd *cobra.Command) {
	cmd.DisableAutoGenTag = true
	var long strings.Builder
	inTable := false
	for line := range strings.Lines(cmd.Long + "\n\n") {
		if indented := strings.HasPrefix(line, "  "); indented != inTable {
			long.WriteString(map[bool]string{true: "\n```\n", false: "```\n\n"}[indented])
			inTable = indented
		}
		long.WriteString(line)
	}
	cmd.Long = strings.TrimSpace(long.String())
	for _, verb := range cmd.Commands() {
		toMarkdown(verb)
	}
}
