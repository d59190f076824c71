// Command pmff inspects, decodes, damages, repairs and records partial files
// and MP4 files, without a window.
package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/pmffplay/pmffplay/internal/cli"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// A second signal kills at once, should a verb be slow to wind down.
	context.AfterFunc(ctx, stop)
	status := cli.Run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
	stop()
	os.Exit(status)
}
