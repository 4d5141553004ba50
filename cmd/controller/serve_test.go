package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

// fhnReference is the closed-loop cost of examples/suite/fhn.yaml under IPOPT.
const fhnReference = 178.6411441278657

// daemon is a command that runs until it is interrupted.
type daemon struct {
	t         *testing.T
	output    bustest.Output
	interrupt func()
}

func startDaemon(t *testing.T, args ...string) *daemon {
	d := &daemon{t: t}
	ctx, cancel := context.WithCancel(context.Background())
	status := make(chan int)
	go func() { status <- run(ctx, args, &d.output, &d.output) }()
	d.interrupt = sync.OnceFunc(func() {
		cancel()
		if got := <-status; got != cli.Success {
			t.Errorf("controller %v ended with status %d:\n%s", args, got, &d.output)
		}
	})
	t.Cleanup(d.interrupt)
	return d
}

// says waits for a pattern in the output, and returns its last group.
func (d *daemon) says(pattern string) string {
	d.t.Helper()
	var match []string
	bustest.Until(d.t, "the output has "+pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(d.output.String())
		return match != nil
	})
	return match[len(match)-1]
}

func jsonOf[T any](t *testing.T, line string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(typed(t, line, cli.Success, "{").out), &value); err != nil {
		t.Fatal(err)
	}
	return value
}

type costed struct{ Cost float64 }

func inFolderWithFHN(t *testing.T) {
	inFolderWith(t, fileText(t, testenv.Root(t, "examples", "suite", "fhn.yaml")))
}

func TestAPlantInPythonClosesTheLoopThroughServe(t *testing.T) {
	python, err := exec.LookPath("python3")
	if err != nil {
		t.Skip("skipped: there is no python3 on the PATH")
	}
	script := testenv.Root(t, "examples", "python", "plant.py")
	inFolderWithFHN(t)
	simulated := jsonOf[costed](t, "sim plant.yaml --json").Cost
	for _, flag := range [][]string{{"--listen", "127.0.0.1:0"}, {"--nats", bustest.Plain(t).URL}, {"--nats", bustest.JetStream(t).URL}} {
		address := startDaemon(t, append([]string{"serve", "plant.yaml"}, flag...)...).says(`nats=nats://(\S+)`)
		output, err := exec.Command(python, script, address).CombinedOutput()
		var cost float64
		_, last, _ := strings.Cut(string(output), "cost")
		if _, bad := fmt.Sscan(last, &cost); err != nil || bad != nil || math.Abs(cost-simulated) > 1e-6*simulated || cost > 1.003*fhnReference {
			t.Errorf("with %s: %v; want the cost %v, in\n%s", flag[0], err, simulated, output)
		}
	}
}

func TestPlantAgainstServe(t *testing.T) {
	inFolderWithFHN(t)
	simulated := jsonOf[costed](t, "sim plant.yaml --json").Cost
	bus := bustest.Plain(t)
	service := startDaemon(t, "serve", "plant.yaml", "--nats", bus.URL, "--http", "off")
	for range 2 { // the second run finds the service's clock ahead of its own
		if cost := jsonOf[costed](t, "plant plant.yaml --steps 300 --json --nats "+bus.URL).Cost; math.Abs(cost-simulated) > 1e-9*simulated {
			t.Errorf("the cost is %v over NATS, and %v in memory", cost, simulated)
		}
	}
	plant := startDaemon(t, "plant", "plant.yaml", "--nats", bus.URL, "--speed", "10")
	plant.says(`V = .* converged`)
	service.interrupt()
	plant.says(`(?s)converged.*u = 0 +on the safe input: no service answers`)
}

// Two sensors share a message, whose topic has a wildcard, and a relay reports what it does.
const playedRoom = `name: room
parameters: {outdoor: 5}
inputs: [heater]
dynamics: {air: 8*heater - 0.25*(air - outdoor)}
control:
  dt: 0.1
  horizon: 5
  outside: {outdoor: 5}
  cost: {air: {target: 20, weight: 1}}
  regularizers: [{kind: levels, of: [heater], values: [0, 1]}]
simulation: {start: {air: 15}, parameters: {outdoor: 2}}
estimation: {measured: {air: 0.05}}
service:
  period: 0.05
  safe: {heater: 0}
  sensors:
    air: {topic: home/+/climate, field: inside.temperature, stamp: inside.count, timeout: 2}
    outdoor: {topic: home/+/climate, field: outside, scale: 0.1}
  actuators:
    heater: {topic: home/heater/set, field: state, words: {0: "OFF", 1: "ON"}, feedback: {subject: home.heater}}
`

func TestPlantPlaysDevices(t *testing.T) {
	inFolderWith(t, playedRoom)
	typed(t, "check plant.yaml", cli.Success, "a step every 50ms\n    safe          heater = 0\n    sensors       air, outdoor\n    actuators     heater\n")
	service := startDaemon(t, "serve", "plant.yaml", "--listen", "127.0.0.1:0", "--mqtt-listen", "127.0.0.1:0")
	url := service.says(`nats=(\S+)`)
	typed(t, "plant plant.yaml --speed 2 --nats "+url, cli.Failure, "service.period")
	typed(t, "plant plant.yaml --steps 2 --nats "+url, cli.Success, "air = ")
	plant := startDaemon(t, "plant", "plant.yaml", "--nats", url, "--mqtt", service.says(`mqtt=(\S+)`))
	plant.says(`air = (19|20)\.\d+ +heater = [01]\S* +commanded`)
	view := fetched(t, service.says(`page=(\S+)`)+"api/plant?name=room")
	if !strings.Contains(view, `"unreadable":0`) || !strings.Contains(view, `"seconds":0.5`) || !regexp.MustCompile(`"outdoor".*"measured":\[[^]]*,2[,\]]`).MatchString(view) {
		t.Errorf("the page shows %s", view)
	}
	service.interrupt()
	plant.says(`heater = 0 +no command for`)
	typed(t, "demo plant.yaml --steps 20", cli.Success, "20 steps")
}

func TestPlantSaysThatItWaitsForAService(t *testing.T) {
	inFolderWithFHN(t)
	bus := bustest.Plain(t)
	plant := startDaemon(t, "plant", "plant.yaml", "--nats", bus.URL, "--steps", "3")
	plant.says(`Waiting .* on mpc.fhn.measurement`)
	startDaemon(t, "serve", "plant.yaml", "--nats", bus.URL, "--http", "off")
	plant.says("3 steps over NATS")
}

func TestServeWaitsForItsServer(t *testing.T) {
	inFolderWithFHN(t)
	bus := bustest.Plain(t)
	bus.Stop()
	patient, stopped := startDaemon(t, "serve", "plant.yaml", "--nats", bus.URL), startDaemon(t, "serve", "plant.yaml", "--nats", bus.URL)
	patient.says("no NATS server answers")
	stopped.interrupt()
	bus.Resume()
	patient.says("serving")
}

func TestAStoreOutlivesTheProcess(t *testing.T) {
	inFolderWithFHN(t)
	for _, before := range []string{"null", "0.9"} {
		service := startDaemon(t, "serve", "plant.yaml", "--listen", "127.0.0.1:0", "--store", "state", "--log-format", "json")
		if view := fetched(t, service.says(`"page":"(.*?)"`)+"api/plant?name=fhn"); !strings.Contains(view, `"t":`+before) {
			t.Errorf("want the plant's time to be %s, in %s", before, view)
		}
		typed(t, "plant plant.yaml --steps 10 --nats "+service.says(`"nats":"(.*?)"`), cli.Success, "10 steps")
		service.interrupt()
	}
}

func fetched(t *testing.T, url string) string {
	t.Helper()
	response, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return string(body)
}

func TestDemoRunsFromAnyFolder(t *testing.T) {
	t.Chdir(t.TempDir())
	typed(t, "demo --steps 50", cli.Success, "cell: 50 steps")
	one, many := startDaemon(t, "demo"), startDaemon(t, "demo", "--plants", "3")
	one.says(`t = 0 .* learned I = .* converged`)
	if page := fetched(t, one.says(`Live page +(\S+)`)); !strings.Contains(page, "<title>proxmpc") {
		t.Errorf("the page is %s", page)
	}
	if fleet := fetched(t, many.says(`Live page +(\S+)`)+"api/plants"); !strings.Contains(fleet, "cell-3") {
		t.Errorf("the fleet is %s", fleet)
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("the demo left %v", left)
	}
}

func TestFitReadsARecord(t *testing.T) {
	board := fileText(t, testenv.Root(t, "examples", "tclab.yaml"))
	inFolderWith(t, strings.Replace(board, "  steps: 600\n", "  parameters: {gain1: 0.008}\n", 1))
	typed(t, "demo plant.yaml --steps 400 --record run.csv", cli.Success, "400 steps")
	fitted := jsonOf[struct {
		RMSE       float64
		Parameters map[string]float64
	}](t, "fit plant.yaml run.csv --json")
	if math.Abs(fitted.Parameters["gain1"]/0.008-1) > 0.02 || math.Abs(fitted.RMSE-0.1) > 0.01 {
		t.Errorf("got %+v, want gain1 = 0.008 and the noise of 0.1", fitted)
	}
	kept := fileText(t, "run.csv")
	if o := typed(t, "demo plant.yaml --steps 1 --record run.csv", cli.Success, ""); !strings.Contains(o.err, "run-2.csv") || fileText(t, "run.csv") != kept {
		t.Errorf("a second record gave %+v", o)
	}
}

func TestWrongNetworkCommands(t *testing.T) {
	inFolderWith(t, "name: bare\ninputs: [u]\ndynamics: {x: u}\n")
	for line, says := range map[string]string{
		"serve": "<file>",
		// The file is missing, so these could not go on to listen even if they passed.
		"serve missing.yaml --listen 0.0.0.0:0":               "--insecure",
		"serve missing.yaml --http :0":                        "--http-password",
		"demo missing.yaml --listen 0.0.0.0:0":                "--insecure",
		"serve missing.yaml --listen 4222":                    "HOST:PORT",
		"serve missing.yaml --nats 127.0.0.1:0 --store state": "embedded",
		"serve missing.yaml --leases on":                      "--store",
		"serve missing.yaml --lease 1ms":                      "at least",
		"serve missing.yaml --user a":                         "--password",
		"plant missing.yaml --token a --nkey b":               "only one",
		"demo --steps 0":                                      "at least 1",
		"demo --speed 0":                                      "positive",
		"demo --json":                                         "--steps",
	} {
		typed(t, line, cli.Usage, says)
	}
	for _, command := range []string{"serve", "plant", "demo"} {
		typed(t, command+" missing.yaml", cli.Failure, "missing.yaml")
		typed(t, command+" plant.yaml", cli.Failure, "no `control` section")
	}
	if err := os.WriteFile("plant.yaml", []byte(fileText(t, "plant.yaml")+"control: {dt: 1, horizon: 2, cost: {x: {weight: 1}}}\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	typed(t, "serve plant.yaml plant.yaml", cli.Failure, "both have the name `bare`")
	typed(t, "demo plant.yaml", cli.Failure, "no `simulation` section")
}
