//go:build unix

package transport_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/service/remote"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

const (
	holderVariable = "TRANSPORT_TEST_HOLDER"
	nodeVariable   = "TRANSPORT_TEST_NODE"
	processLease   = 3 * time.Second
)

// spawn runs this test again in another process, which signals can really stop.
// The setting in its environment tells it what to be.
func spawn(t *testing.T, setting string) (*os.Process, *bustest.Output) {
	_, output := bustest.Log(t)
	child := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env, child.Stderr = append(os.Environ(), setting), output
	input := must(child.StdinPipe())
	must(0, child.Start())
	t.Cleanup(func() {
		input.Close()
		_ = child.Process.Kill() // it may be dead already
		_ = child.Wait()
		if strings.Contains(output.String(), "DATA RACE") {
			t.Error("the other process has a data race")
		}
	})
	return child.Process, output
}

// stayForTheTest ends a spawned process when its input closes.
func stayForTheTest() {
	_, _ = io.Copy(io.Discard, os.Stdin)
	os.Exit(0)
}

func beTheHolder(t *testing.T) {
	url := os.Getenv(holderVariable)
	if url == "" {
		return
	}
	must(transport.Start(context.Background(), connect(t, url), transport.Config{
		Plants: []*problem.Problem{cell(t)}, Lease: processLease, Logger: slog.New(slog.NewTextHandler(os.Stderr, nil)),
	}))
	stayForTheTest()
}

// takeover stops a holder in mid-run, and checks how a standby carries on.
type takeover struct {
	holder    *os.Process
	holderLog *bustest.Output
	standby   *served
	plant     *remote.Plant
	actions   *nats.Subscription
}

func newTakeover(t *testing.T, signal syscall.Signal) *takeover {
	beTheHolder(t)
	t.Parallel()
	bus, p, k := bustest.JetStream(t), cell(t), new(takeover)
	k.holder, k.holderLog = spawn(t, holderVariable+"="+bus.URL)
	bustest.Until(t, "it holds the plant", func() bool { return strings.Contains(k.holderLog.String(), "waiting for measurements") })
	k.standby = serve(t, bus.URL, transport.Config{Lease: processLease}, p)
	s := k.standby
	k.actions, k.plant = s.listen("mpc.cell.action"), must(remote.New(s.nc, p))

	// The estimate must reach the bucket by itself, and a change before it is acknowledged.
	run(t, k.plant, 200)
	kv := must(must(jetstream.New(s.nc)).KeyValue(t.Context(), "mpc"))
	bustest.Until(t, "the last step is checkpointed", func() bool {
		return strings.Contains(string(must(kv.Get(t.Context(), "plant.cell")).Value()), `"seq":200,`)
	})
	s.accept("set", `{"limits":{"u":[-0.45,0.45]}}`)
	before := s.status()
	if s.holds() != 0 {
		t.Fatal("the standby holds the plant too")
	}

	must(0, k.holder.Signal(signal))
	if signal == syscall.SIGSTOP { // a signal takes time, and a holder that still ran could have an action on its way
		must(syscall.Wait4(k.holder.Pid, nil, syscall.WUNTRACED, nil))
	}
	stopped := time.Now()
	// These measurements pile up at a paused holder.
	bustest.Until(t, "the standby answers", func() bool {
		_, err := s.nc.Request("mpc.cell.measurement", []byte(voltage(19.95, -0.8)), 50*time.Millisecond)
		return err == nil && s.holds() == 1
	})
	if took := time.Since(stopped); took > 2*processLease {
		t.Errorf("the takeover took %v, with a lease of %v", took, processLease)
	}
	after := s.status()
	warm := math.Abs(float64(after.Estimate["I"]-before.Estimate["I"])) < 0.02 && after.Deviation["I"] < 1.5*before.Deviation["I"]
	if !warm || after.Limits["u"] != before.Limits["u"] || after.Token <= before.Token || after.Seq <= before.Seq {
		t.Errorf("from %+v to %+v", before, after)
	}
	return k
}

// finish checks that each holder's actions all came before the next one's.
func (k *takeover) finish(t *testing.T) {
	run(t, k.plant, 50)
	atRest(t, k.plant, k.standby.operator)
	var last reply
	holders := 0
	for n, _, _ := k.actions.Pending(); n > 0; n-- {
		got := next(k.actions)
		if got.Token < last.Token || got.Seq < last.Seq {
			t.Fatalf("%s came after %s", got.raw, last.raw)
		}
		if got.Token > last.Token {
			holders++
		}
		last = got
	}
	if holders != 2 {
		t.Errorf("there were %d holders", holders)
	}
}

func TestAHolderIsKilled(t *testing.T) { newTakeover(t, syscall.SIGKILL).finish(t) }

func TestAHolderIsPausedAndResumed(t *testing.T) {
	k := newTakeover(t, syscall.SIGSTOP)
	run(t, k.plant, 10)
	must(0, k.holder.Signal(syscall.SIGCONT))
	run(t, k.plant, 10)
	bustest.Until(t, "the old holder knows", func() bool { return strings.Contains(k.holderLog.String(), "the lease was lost") })
	k.finish(t)

	// It is a good standby from then on.
	must(0, k.standby.Close())
	run(t, k.plant, 5)
	atRest(t, k.plant, k.standby.operator)
}

func beANode() {
	if file := os.Getenv(nodeVariable); file != "" {
		must(server.NewServer(must(server.ProcessConfigFile(file)))).Start()
		stayForTheTest()
	}
}

// startCluster starts three nodes, each in a process of its own: one that is
// shut down politely hands its leadership on, and spares the others an election.
func startCluster(t *testing.T) (urls string, nodes map[string]*os.Process) {
	var clients, routes []string
	for range 3 {
		clients, routes = append(clients, bustest.Address(t)), append(routes, bustest.Address(t))
	}
	nodes = map[string]*os.Process{}
	for i := range 3 {
		name, dir := fmt.Sprint("node", i), t.TempDir()
		file := filepath.Join(dir, "node.conf")
		must(0, os.WriteFile(file, fmt.Appendf(nil, `
			server_name: %s, listen: %q, jetstream: {store_dir: %q}
			cluster: {name: test, listen: %q, routes: ["nats://%s"]}
			`, name, clients[i], dir, routes[i], strings.Join(routes, `", "nats://`)), 0o600))
		nodes[name], _ = spawn(t, nodeVariable+"="+file)
	}
	urls = strings.Join(clients, ",")
	js := must(jetstream.New(connect(t, urls)))
	bustest.Until(t, "all three nodes can hold a replica", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: "probe", Replicas: 3})
		return err == nil
	})
	return urls, nodes
}

func TestAClusterLosesANode(t *testing.T) {
	beANode()
	t.Parallel()
	urls, nodes := startCluster(t)
	p := cell(t)
	holder := serve(t, urls, transport.Config{}, p)
	standby := serve(t, urls, transport.Config{}, p)
	plant := must(remote.New(holder.nc, p))
	run(t, plant, 200)
	holder.accept("set", `{"limits":{"u":[-0.45,0.45]}}`)
	before := holder.status()

	// The worst node to lose is the one that leads the bucket.
	stream := must(must(jetstream.New(holder.nc)).Stream(t.Context(), "KV_mpc")).CachedInfo()
	if stream.Config.Replicas != 3 {
		t.Fatalf("the bucket has %d replicas", stream.Config.Replicas)
	}
	must(0, nodes[stream.Cluster.Leader].Kill())
	run(t, plant, 20)
	bustest.Until(t, "a change can be saved again", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		msg, err := holder.nc.RequestWithContext(ctx, "mpc.cell.set", []byte(`{"horizon":35}`))
		return err == nil && parse(msg.Data).Error == ""
	})
	if after := holder.status(); after.Token != before.Token || after.Seq != before.Seq+20 || standby.holds() != 0 {
		t.Errorf("the election moved the plant: from %+v to %+v", before.Summary, after.Summary)
	}

	// The two that are left can still hand it over.
	must(0, holder.Close())
	run(t, plant, 5)
	atRest(t, plant, holder.operator)
	if after := holder.status(); after.Token <= before.Token || after.Horizon != 35 || after.Limits["u"] != before.Limits["u"] {
		t.Errorf("the standby has %+v", after)
	}
}
