//go:build unix

package demo

import (
	"bufio"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/problem"
)

var screenshot = flag.String("screenshot", "", "a PNG file to save a picture of the live page in")

// browser drives a headless Chromium by the DevTools protocol, over pipes.
type browser struct {
	t       *testing.T
	to      *os.File
	from    *os.File
	replies *bufio.Reader
	calls   int
	session string
}

func openBrowser(t *testing.T) *browser {
	var path string
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if found, err := exec.LookPath(name); err == nil && path == "" {
			path = found
		}
	}
	if path == "" {
		t.Skip("skipped: there is no Chromium on the PATH")
	}
	profile := must(os.MkdirTemp("", "chromium"))
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking", "--disable-component-update",
		"--disable-sync", "--hide-scrollbars", "--remote-debugging-pipe", "--user-data-dir=" + profile,
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", // the page must work offline
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox")
	}
	commands, to, _ := os.Pipe()
	from, answers, _ := os.Pipe()
	chromium := exec.Command(path, args...)
	chromium.ExtraFiles, chromium.SysProcAttr = []*os.File{commands, answers}, &syscall.SysProcAttr{Setpgid: true}
	must(0, chromium.Start())
	commands.Close()
	answers.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-chromium.Process.Pid, syscall.SIGKILL) // with its helpers
		_ = chromium.Wait()
		to.Close()
		from.Close()
		os.RemoveAll(profile)
	})
	b := &browser{t: t, to: to, from: from, replies: bufio.NewReader(from)}
	var ids struct{ TargetID, SessionID string }
	b.call("Target.createTarget", `{"url":"about:blank"}`, &ids)
	b.call("Target.attachToTarget", fmt.Sprintf(`{"targetId":%q,"flatten":true}`, ids.TargetID), &ids)
	b.session = ids.SessionID
	b.call("Runtime.enable", "{}", nil)
	b.call("Log.enable", "{}", nil)
	b.call("Emulation.setDeviceMetricsOverride", `{"width":1200,"height":830,"deviceScaleFactor":1.5,"mobile":false}`, nil)
	return b
}

// call makes a request. An error that the page reports meanwhile fails the test.
func (b *browser) call(method, params string, result any) {
	b.t.Helper()
	b.calls++
	session := ""
	if b.session != "" {
		session = fmt.Sprintf(`"sessionId":%q,`, b.session)
	}
	fmt.Fprintf(b.to, "{%s\"id\":%d,\"method\":%q,\"params\":%s}\x00", session, b.calls, method, params)
	must(0, b.from.SetReadDeadline(time.Now().Add(2*bustest.Patience)))
	for {
		data, err := b.replies.ReadBytes(0)
		if err != nil {
			b.t.Fatalf("%s: %v", method, err)
		}
		var message struct {
			ID            int
			Method        string
			Result, Error json.RawMessage
		}
		must(0, json.Unmarshal(data[:len(data)-1], &message))
		if message.Error != nil || message.Method == "Runtime.exceptionThrown" || strings.Contains(string(data), `"level":"error"`) {
			b.t.Fatalf("%s: %s", method, data)
		}
		if message.ID == b.calls {
			if result != nil {
				must(0, json.Unmarshal(message.Result, result))
			}
			return
		}
	}
}

func (b *browser) eval(script string) string {
	b.t.Helper()
	var got struct{ Result struct{ Value any } }
	b.call("Runtime.evaluate", string(must(json.Marshal(map[string]string{"expression": script}))), &got)
	return fmt.Sprint(got.Result.Value)
}

func (b *browser) await(script, want string) {
	b.t.Helper()
	bustest.Until(b.t, script+" is "+want, func() bool {
		time.Sleep(50 * time.Millisecond)
		return b.eval(script) == want
	})
}

func (b *browser) photograph(path string) {
	var picture struct{ Data []byte }
	b.call("Page.captureScreenshot", "{}", &picture)
	must(0, os.WriteFile(path, picture.Data, 0o666))
}

func text(id string) string { return fmt.Sprintf("document.getElementById(%q)?.textContent", id) }

// headline is the tone and the text of the page's banner, if that shows.
const headline = `(h => h && !h.hidden ? h.className + " " + h.textContent : "none")(document.getElementById("headline"))`

const boiler = `
name: boiler
parameters: {flow: 1}
inputs: [power]
dynamics: {water: 0.02*power - 0.0005*sqrt(flow)*(water - 20)}
control:
  dt: 60
  horizon: 20
  outside: {flow: 1}
  cost: {water: {target: 65, weight: 1}, power: {rate: 10}}
  limits: {power: [0, 2], water: [-.inf, 80]}
simulation: {start: {water: 60}}
estimation: {measured: {water: {noise: 0.1, max_age: 600}}}
service: {safe: {power: 0}}
`

func TestTroubleShowsAtAGlanceOnAPhone(t *testing.T) {
	b := openBrowser(t)
	b.call("Emulation.setDeviceMetricsOverride", `{"width":390,"height":844,"deviceScaleFactor":2,"mobile":true}`, nil)
	b.call("Emulation.setTimezoneOverride", `{"timezoneId":"Asia/Kolkata"}`, nil)
	d := start(t, Copies(must(problem.Parse("boiler.yaml", []byte(boiler))), 3)...)
	midnight := time.Now().Unix() / 86400 * 86400 // 05:30 there
	send := func(plant, from, to int, values string) {
		for k := from; k < to; k++ {
			must(d.nc.Request(fmt.Sprintf("mpc.boiler-%d.measurement", plant), fmt.Appendf(nil, `{"t":%d,"values":{%s}}`, midnight+60*int64(k), values), bustest.Patience))
		}
	}
	for plant, trouble := range []string{`"flow":1`, `"water":64.9,"flow":-1`, `"water":64.9`} {
		send(plant+1, 0, 60, `"water":64.9,"flow":1`)
		send(plant+1, 60, 76, trouble)
	}
	must(d.nc.Request("mpc.boiler-3.set", []byte(`{"mode":"manual","inputs":{"power":0.5}}`), bustest.Patience))
	b.call("Page.navigate", fmt.Sprintf(`{"url":%q}`, d.Page), nil)
	b.await(`[...document.querySelectorAll("#list small")].map(e => e.textContent).join()`, "blind,failing,manual")
	b.await(`document.getElementById("time").firstChild.textContent`, "06:45")
	for plant, says := range []string{`^bad Blind .*water.*safe input`, `^bad Failing .*water.*safe input`, `^hand Manual .*power = 0.5`} {
		b.eval(fmt.Sprintf(`location.hash = "plant=boiler-%d"`, plant+1))
		b.await(fmt.Sprintf("/%s/.test(%s)", says, headline), "true")
		b.await(`document.documentElement.scrollWidth <= 390 && document.getElementById("headline").getBoundingClientRect().bottom < 844`, "true")
		if *screenshot != "" {
			b.photograph(fmt.Sprintf("%s-%d.png", strings.TrimSuffix(*screenshot, ".png"), plant+1))
		}
	}
}

func TestTheLivePage(t *testing.T) {
	b := openBrowser(t)
	d := start(t, must(Load("")))
	cell := d.Plants[0]
	b.call("Page.navigate", fmt.Sprintf(`{"url":%q}`, d.Page), nil)
	b.await(text("state"), "waiting · automatic")

	// The cell spikes under manual control, and then the controller takes over.
	d.ask("set", `{"mode":"manual","inputs":{"u":0}}`)
	d.spikes(t, 151, nil)
	b.await(text("time"), "15")
	b.await(headline+`.includes("An operator has set the inputs: u = 0.")`, "true")
	b.await(text("status"), "manual")
	const pictures = `[...document.querySelectorAll("figure canvas")].map(c => c.toDataURL()).join(" ")`
	before := strings.Fields(b.eval(pictures))
	d.ask("set", `{"mode":"automatic"}`)
	d.spikes(t, 100, nil)
	b.await(text("time"), "25")
	b.await(`[...document.querySelectorAll("figcaption b")].map(e => e.textContent).join()`, "V,W,u,I,Solve time")
	b.await(`Math.abs(document.querySelectorAll("figcaption span")[2].textContent.replace("−", "-") - `+fmt.Sprintf("(%v)) < 1e-3", cell.True("u")), "true")
	for i, after := range strings.Fields(b.eval(pictures)) {
		if after == before[i] {
			t.Errorf("chart %d has not moved", i)
		}
	}
	if *screenshot != "" {
		d.spikes(t, 30, func() { time.Sleep(cell.Period(1)) })
		b.photograph(*screenshot)
	}

	// A fleet, with a name that must stay text.
	const size, awkward = 160, `<b/id=bold&"#`
	plants := Copies(must(Load("")), size)
	plants[size-1].Name = awkward
	fleet := start(t, plants...)
	fleet.Plants[0] = fleet.Plants[size-1]
	fleet.spikes(t, 41, nil)
	b.call("Page.navigate", fmt.Sprintf(`{"url":%q}`, fleet.Page), nil)
	b.await(`document.querySelectorAll("#list a").length`, "150")
	b.eval(`search.value = "bold"; search.oninput(); document.querySelector("#list a").click()`)
	b.await(text("name"), awkward)
	b.await(text("time"), "4")
	b.await(`document.querySelectorAll("#list a").length`, "1")
}
