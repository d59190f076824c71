package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// tick is how finely a quiet Source reports the passing of time.
	tick = 10 * time.Millisecond
	// The queue carries reception through a second's stall of the disk at
	// 200 Mbit/s. Beyond it the system drops packets, which shows as loss.
	queuePackets = 1 << 14
	queueBytes   = 24 << 20
)

type listener struct {
	conns   []Conn
	packets chan Packet
	failure chan error
	room    *semaphore.Weighted
	ticker  *time.Ticker
	now     time.Time
	stop    context.CancelFunc
	readers sync.WaitGroup
}

// Listen opens a socket for each endpoint and joins the multicast groups among
// them, on the named interface or by the routing table.
func Listen(network Network, endpoints []Endpoint, interfaceName string) (Source, error) {
	ctx, stop := context.WithCancel(context.Background())
	l := &listener{
		packets: make(chan Packet, queuePackets),
		failure: make(chan error, len(endpoints)),
		room:    semaphore.NewWeighted(queueBytes),
		ticker:  time.NewTicker(tick),
		stop:    stop,
	}
	for _, e := range endpoints {
		if err := l.open(network, e, interfaceName); err != nil {
			return nil, errors.Join(err, l.Close())
		}
	}
	for i, e := range endpoints {
		l.readers.Go(func() { l.read(ctx, i, e) })
	}
	return l, nil
}

func (l *listener) open(network Network, e Endpoint, interfaceName string) error {
	addr := e.Addr.Addr()
	ifi, err := findInterface(network, cmp.Or(interfaceName, addr.Zone()))
	if err != nil {
		return err
	}
	conn, err := network.Listen(e.Addr)
	if e.Loose && notLocal(err) {
		conn, err = network.Listen(netip.AddrPortFrom(unspecified(addr), e.Addr.Port()))
	}
	if notLocal(err) {
		return fmt.Errorf("%v is not an address of this machine: give one that is, a multicast group, or %v", addr, unspecified(addr))
	}
	if err != nil {
		return err
	}
	l.conns = append(l.conns, conn)
	if !addr.IsMulticast() {
		return nil
	}
	senders := e.Senders
	if len(senders) == 0 {
		senders = []netip.Addr{{}}
	}
	for _, sender := range senders {
		if err := conn.Join(ifi, addr, sender); err != nil {
			return fmt.Errorf("join %v: %w; --interface chooses the network", addr, err)
		}
	}
	return nil
}

func notLocal(err error) bool {
	const onWindows = syscall.Errno(10049) // WSAEADDRNOTAVAIL
	return errors.Is(err, syscall.EADDRNOTAVAIL) || errors.Is(err, onWindows)
}

func (l *listener) read(ctx context.Context, index int, e Endpoint) {
	buf := make([]byte, maxDatagram)
	for {
		n, from, to, err := l.conns[index].Read(buf)
		if err != nil {
			l.failure <- fmt.Errorf("receive on %v: %w", e.Addr, err)
			return
		}
		if !e.admits(from) || to.IsValid() && plain(to) != plain(e.Addr.Addr()) {
			continue
		}
		p := Packet{Endpoint: index, From: plain(from), Time: time.Now(), Data: append([]byte{}, buf[:n]...)}
		if l.room.Acquire(ctx, int64(n)) != nil {
			return
		}
		select {
		case l.packets <- p:
		case <-ctx.Done():
			return
		}
	}
}

func (l *listener) Next(ctx context.Context) (Packet, error) {
	for ctx.Err() == nil {
		select {
		case p := <-l.packets:
			l.room.Release(int64(len(p.Data)))
			return stamp(&l.now, p), nil
		case <-l.ticker.C:
			// A tick must not overtake packets, or they would seem late.
			if len(l.packets) == 0 {
				return stamp(&l.now, Packet{Time: time.Now()}), nil
			}
		case err := <-l.failure:
			return Packet{}, err
		case <-ctx.Done():
		}
	}
	return Packet{}, ctx.Err()
}

func (l *listener) Close() (err error) {
	l.stop()
	l.ticker.Stop()
	for _, conn := range l.conns {
		err = errors.Join(err, conn.Close())
	}
	l.readers.Wait()
	return err
}
