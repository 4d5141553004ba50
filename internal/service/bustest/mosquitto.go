package bustest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"testing"
)

// Broker is a Mosquitto process that can be stopped, and started again on its port.
type Broker struct {
	URL, Port string

	tb              testing.TB
	program, config string
	process         *exec.Cmd
}

// Program returns the path of one of Mosquitto's programs, or skips the test.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	for _, path := range []string{name, "/usr/sbin/" + name} {
		if found, err := exec.LookPath(path); err == nil {
			return found
		}
	}
	tb.Skipf("%s is not installed", name)
	return ""
}

// Mosquitto starts a broker on a free loopback port, with more lines of its
// configuration. It stops with the test.
func Mosquitto(tb testing.TB, settings ...string) *Broker {
	tb.Helper()
	address := Address(tb)
	b := &Broker{URL: "mqtt://" + address, tb: tb, program: Program(tb, "mosquitto"), config: filepath.Join(tb.TempDir(), "mosquitto.conf")}
	_, b.Port, _ = net.SplitHostPort(address)
	me, err := user.Current()
	if err == nil { // or it would become a user who cannot read the test's files
		text := fmt.Sprintf("user %s\nlistener %s 127.0.0.1\nallow_anonymous true\n%s\n", me.Username, b.Port, strings.Join(settings, "\n"))
		err = os.WriteFile(b.config, []byte(text), 0o600)
	}
	if err != nil {
		tb.Fatal(err)
	}
	b.Resume()
	tb.Cleanup(b.Stop)
	return b
}

// Stop kills the broker, which forgets all that it retained.
func (b *Broker) Stop() {
	if b.process != nil {
		_, _ = b.process.Process.Kill(), b.process.Wait()
		b.process = nil
	}
}

// Resume starts a stopped broker again.
func (b *Broker) Resume() {
	b.tb.Helper()
	b.process = exec.Command(b.program, "-c", b.config)
	if err := b.process.Start(); err != nil {
		b.tb.Fatal(err)
	}
	Until(b.tb, "Mosquitto listens", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+b.Port)
		return err == nil && conn.Close() == nil
	})
}
