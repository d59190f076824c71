package kiosk

import (
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
)

// systemd speaks to the service manager, if there is one.
type systemd struct {
	log *journal
	// timeout is WatchdogSec, or 0.
	timeout time.Duration
	fed     time.Time
}

func newSystemd(log *journal) *systemd {
	timeout, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		log.warn("watchdog unusable", "error", err.Error())
	}
	return &systemd{log: log, timeout: timeout}
}

func (s *systemd) ready()    { s.send(daemon.SdNotifyReady) }
func (s *systemd) stopping() { s.send(daemon.SdNotifyStopping) }

// feed tells the watchdog that all is well just now. It may be called often.
func (s *systemd) feed() {
	if s.timeout > 0 && time.Since(s.fed) >= min(s.timeout/4, time.Second) {
		s.fed = time.Now()
		s.send(daemon.SdNotifyWatchdog)
	}
}

func (s *systemd) send(state string) {
	if _, err := daemon.SdNotify(false, state); err != nil {
		s.log.warn("systemd unreachable", "error", err.Error())
	}
}
