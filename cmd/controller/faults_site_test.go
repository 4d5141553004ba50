//go:build linux

package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"golang.org/x/sys/unix"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/files/atomicfile"
	"github.com/proxmpc/proxmpc/internal/service/broker"
	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/devices"
	"github.com/proxmpc/proxmpc/transport"
)

// roleVariable tells a copy of the test's program to be the controller, or a NATS server.
const roleVariable = "CONTROLLER_TEST_ROLE"

func TestMain(m *testing.M) {
	switch os.Getenv(roleVariable) {
	case "controller":
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
		cli.Main(func(ctx context.Context, args []string, stdout, stderr io.Writer) int {
			os.Stdout.Close() // which tells the test that signals are caught
			return run(ctx, args, stdout, stderr)
		})
	case "server":
		options := &server.Options{ServerName: "test", JetStream: true, StoreDir: os.Args[2]}
		if options.Host, options.Port, _ = broker.SplitAddress(os.Args[1]); len(os.Args) > 3 { // it is there for MQTT
			options.MQTT, options.Port = server.MQTTOpts{Host: options.Host, Port: options.Port}, server.RANDOM_PORT
		}
		s := must(server.NewServer(options))
		s.Start()
		os.Stdout.Close()
		s.WaitForShutdown()
	default:
		m.Run()
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// site is a server and two processes that serve the same files.
type site struct {
	t             *testing.T
	embedded      bool // the server is in the first process
	folder, store string
	server        *process
	broker        *process // for MQTT; nil where the devices are on NATS
	bus           devices.Bus
	nodes         []*process
	links         []*link
	nc            *nats.Conn

	mu    sync.Mutex
	story []string // the faults and the processes' logs
}

func newSite(t *testing.T, embedded bool) *site {
	s := &site{t: t, embedded: embedded, folder: t.TempDir()}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("the end of the story:\n" + strings.Join(s.story[max(0, len(s.story)-120):], "\n"))
		}
	})
	s.store = filepath.Join(s.folder, "store")
	s.edit(0)
	addresses := []string{bustest.Address(t), bustest.Address(t), bustest.Address(t), bustest.Address(t)}
	if !embedded {
		s.server = s.launch("server", "server", addresses[2], s.store)
		s.broker = s.launch("broker", "server", addresses[3], filepath.Join(s.folder, "broker"), "mqtt")
	}
	for i := range 2 {
		args := []string{"serve", "--http", addresses[i], "--lease", siteLease.String(), "--leases", "on", "--record", fmt.Sprint("records", i)}
		for _, name := range append(heaterNames, relayName) {
			args = append(args, name+".yaml")
		}
		if !embedded {
			args = append(args, "--mqtt", addresses[3])
		}
		if embedded && i == 0 {
			args = append(args, "--listen", addresses[2], "--store", s.store)
		} else {
			s.links = append(s.links, newLink(t, addresses[2]))
			args = append(args, "--nats", s.links[len(s.links)-1].Addr().String())
		}
		s.nodes = append(s.nodes, s.launch(fmt.Sprint("node ", i), "controller", args...))
		s.nodes[i].web = addresses[i]
	}
	if embedded {
		s.server = s.nodes[0]
	}
	s.nc = must(transport.Connect(t.Context(), addresses[2], nil))
	t.Cleanup(s.nc.Close)
	if s.bus.NATS = s.nc; !embedded {
		s.bus.MQTT = must(devices.DialMQTT(t.Context(), devices.MQTTConfig{URL: addresses[3]}, nil))
		t.Cleanup(s.bus.MQTT.Close)
	}
	return s
}

func (s *site) processes() []*process {
	if s.embedded {
		return s.nodes
	}
	return append([]*process{s.server, s.broker}, s.nodes...)
}

func (s *site) note(format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.story = append(s.story, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

// await fails the test if a condition takes longer than the promised recovery.
func (s *site) await(what string, done func() bool) { s.awaitWithin(*recovery, what, done) }

func (s *site) awaitWithin(patience time.Duration, what string, done func() bool) {
	for began := time.Now(); !s.t.Failed() && !done(); time.Sleep(heaterTick) {
		if time.Since(began) > patience {
			s.t.Errorf("gave up waiting until %s", what)
		}
	}
}

func (s *site) write(text string) {
	for _, name := range append(heaterNames, relayName) {
		if name == relayName {
			text = strings.Replace(text, "service: {", "service: {"+s.deviceKeys(), 1)
		}
		must(0, atomicfile.Write(filepath.Join(s.folder, name+".yaml"), func(w io.Writer) error {
			_, err := fmt.Fprintf(w, "name: %s\n%s", name, text)
			return err
		}))
	}
}

func (s *site) edit(i int) { s.write(strings.NewReplacer(edits[i]...).Replace(heaterFile)) }

// awaitFleet waits until every process is in good health and holds a plant, and has had the time to hear the others.
func (s *site) awaitFleet() {
	for _, p := range s.nodes {
		s.await(p.name+" is healthy", func() bool {
			health := p.health()
			return strings.Contains(health, `"status":"ok"`) && !strings.Contains(health, `"standby":3`)
		})
	}
	time.Sleep(siteLease / 2)
}

func (s *site) awaitHealth(says string) {
	s.await("a health check tells of the "+says, func() bool {
		return slices.ContainsFunc(s.nodes, func(p *process) bool { return strings.Contains(p.health(), says) })
	})
}

// process is a program that can be started again.
type process struct {
	site            *site
	name, role, web string
	args            []string
	command         *exec.Cmd
	log             *os.File   // the end that it writes to
	reading         sync.Mutex // held to stall the reader
}

func (s *site) launch(name, role string, args ...string) *process {
	p := &process{site: s, name: name, role: role, args: args}
	lines, log, _ := os.Pipe()
	must(unix.FcntlInt(log.Fd(), unix.F_SETPIPE_SZ, 4096))
	p.log = log
	done := make(chan struct{})
	go func() {
		defer close(done)
		for scanner := bufio.NewScanner(lines); scanner.Scan(); {
			p.reading.Lock()
			if _, line, _ := strings.Cut(scanner.Text(), " "); line != "" {
				s.note("%s: %s", name, line)
			}
			p.reading.Unlock()
		}
	}()
	p.start()
	s.t.Cleanup(func() {
		p.stop(syscall.SIGKILL)
		log.Close()
		<-done
		lines.Close()
	})
	return p
}

func (p *process) start() {
	p.command = exec.Command(must(os.Executable()), p.args...)
	p.command.Env = []string{roleVariable + "=" + p.role}
	p.command.Dir, p.command.Stderr = p.site.folder, p.log
	p.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	ready := must(p.command.StdoutPipe())
	must(0, p.command.Start())
	must(io.ReadAll(ready))
}

func (p *process) signal(signal syscall.Signal) {
	p.site.note("%s gets the signal %q", p.name, signal)
	_ = p.command.Process.Signal(signal) // stop finds out if it has died
}

// stop ends the process, which must not have ended by itself.
func (p *process) stop(signal syscall.Signal) {
	p.signal(signal)
	err := p.command.Wait()
	status := p.command.ProcessState.Sys().(syscall.WaitStatus)
	if p.role == "controller" && (signal == syscall.SIGKILL && status.Signal() != signal || signal != syscall.SIGKILL && err != nil) {
		p.site.t.Errorf("%s ended with %v", p.name, p.command.ProcessState)
	}
}

// said counts the lines of the process's log that hold a text.
func (p *process) said(text string) (n int) {
	p.site.mu.Lock()
	defer p.site.mu.Unlock()
	for _, line := range p.site.story {
		if strings.Contains(line, p.name+":") && strings.Contains(line, text) {
			n++
		}
	}
	return n
}

func (p *process) health() string {
	response, err := (&http.Client{Timeout: time.Second}).Get("http://" + p.web + "/healthz")
	if err != nil {
		return ""
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

// fillDisk has every write of the process to a file fail, or ends that.
func (p *process) fillDisk(full bool) {
	limit := unix.Rlimit{Cur: math.MaxUint64, Max: math.MaxUint64}
	if full {
		limit.Cur = 0
	}
	must(0, unix.Prlimit(p.command.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil))
}

// blockLog stops reading the process's log, and fills the pipe.
func (p *process) blockLog() (unblock func()) {
	p.reading.Lock()
	go p.log.WriteString(strings.Repeat("\n", 16<<10)) //nolint:errcheck // it ends with the pipe
	return p.reading.Unlock
}

// link carries a process's connections to the server.
type link struct {
	net.Listener
	flowing sync.RWMutex
}

func newLink(t *testing.T, to string) *link {
	l := &link{Listener: must(net.Listen("tcp", "127.0.0.1:0"))}
	t.Cleanup(func() { l.Close() })
	carry := func(to, from net.Conn) {
		defer to.Close()
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			l.flowing.RLock()
			_, failed := to.Write(buffer[:n])
			l.flowing.RUnlock()
			if err != nil || failed != nil {
				return
			}
		}
	}
	go func() {
		for near, err := l.Accept(); err == nil; near, err = l.Accept() {
			if far, err := net.Dial("tcp", to); err != nil {
				near.Close()
			} else {
				go carry(near, far)
				go carry(far, near)
			}
		}
	}()
	return l
}

// cut holds up all that is sent, and delivers it late.
func (l *link) cut() (mend func()) {
	l.flowing.Lock()
	return l.flowing.Unlock
}
