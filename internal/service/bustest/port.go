package bustest

import (
	"math/rand/v2"
	"net"
	"strconv"
	"testing"
)

// No system hands out these ports by itself, as it does those from 32768 up.
const firstPort, ports = 20000, 10000

// Port reserves a loopback port until the test ends, so that a server can start
// there late, or stop and come back, while other tests open servers of their own.
// The reservation is a UDP socket of the same number, which tests in every process respect.
func Port(tb testing.TB) (port int) {
	tb.Helper()
	var err error
	for range 100 {
		port = firstPort + rand.IntN(ports)
		var reservation net.PacketConn
		if reservation, err = net.ListenPacket("udp", loopback(port)); err != nil {
			continue
		}
		tb.Cleanup(func() { reservation.Close() })
		var probe net.Listener
		if probe, err = net.Listen("tcp", loopback(port)); err == nil {
			probe.Close()
			return port
		}
	}
	tb.Fatal(err)
	return 0
}

// Address is a reserved [Port] with its host.
func Address(tb testing.TB) string { return loopback(Port(tb)) }

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }
