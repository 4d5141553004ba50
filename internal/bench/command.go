package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/compile/program"
	"github.com/proxmpc/proxmpc/sim"
)

// Main runs the benchmark command, and returns its exit status.
func Main(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	return cli.Run(ctx, &session{stdout: stdout, stderr: stderr}, args, stdout, stderr,
		kong.Name("benchmark"),
		kong.Description("Measure the controller on the problem files under examples, and print Markdown tables. Run it inside a clone, on an idle machine."+
			"\n\nExample:\n\n    go run ./examples/benchmark --sections suite,memory --problems fhn,chain"),
		kong.Vars{"problems": strings.Join(all, ",")})
}

// Report is all that a run measured.
type Report struct {
	Machine Machine `json:"machine"`
	// Yardstick is the least of the yardstick's timings through the run. On a steady machine the median is close.
	Yardstick       float64 `json:"yardstick_us"`
	YardstickMedian float64 `json:"yardstick_median_us"`

	Suite     []Loop     `json:"suite,omitempty"`
	Horizon   []Growth   `json:"horizon,omitempty"`
	States    []Growth   `json:"states,omitempty"`
	Memory    []Memory   `json:"memory,omitempty"`
	Deadlines []Deadline `json:"deadlines,omitempty"`
	Feedback  []Feedback `json:"feedback,omitempty"`
}

// Machine says where a run was made.
type Machine struct {
	Processor string `json:"processor,omitempty"`
	Platform  string `json:"platform"`
	Go        string `json:"go"`
	Tags      string `json:"tags,omitempty"`
	Native    bool   `json:"native"` // whether this process makes machine code at run time
}

// session is the command line, and the state of its run.
type session struct {
	Sections []string      `default:"suite,horizon,states,memory,deadlines,feedback" enum:"suite,horizon,states,memory,deadlines,feedback" help:"What to measure."`
	Problems []string      `default:"${problems}" enum:"${problems}" help:"The problems. Given all, every section but the suite takes a few."`
	Repeat   int           `default:"50" help:"The most repeats of a closed loop. A step's time is its least."`
	Patience time.Duration `default:"250ms" help:"Repeat a slow loop only as often as fits in this time, but twice at least."`
	Rounds   int           `default:"3" help:"Go through the suite section so many times, and keep each run's best round."`
	Horizons []int         `default:"20,50,200,500,2000" help:"The horizons of the horizon section."`
	Masses   []int         `default:"1,2,5,10,17,33" help:"The chains of the states section. One of M masses has 6M+3 states."`
	Peers    string        `placeholder:"FILE" help:"acados's times, measured here and now, in the shape of internal/bench/times.json. Any that it lacks are scaled by the yardstick."`
	Page     string        `type:"existingfile" placeholder:"FILE" help:"Also put the tables into this page, such as docs/performance.md."`
	JSON     bool          `name:"json" help:"Print one JSON value in place of the tables."`

	stdout, stderr     io.Writer
	clone              string
	references         map[string]Reference
	recorded, measured peerFile
	yardsticks         []float64
	report             Report
}

// Validate finds the faults of the command line itself.
func (s *session) Validate() error {
	for _, flag := range []struct {
		name   string
		values []int
	}{{"repeat", []int{s.Repeat}}, {"rounds", []int{s.Rounds}}, {"horizons", s.Horizons}, {"masses", s.Masses}} {
		if len(flag.values) == 0 || slices.Min(flag.values) < 1 {
			return fmt.Errorf("--%s must be at least 1", flag.name)
		}
	}
	if len(s.Sections) == 0 || len(s.Problems) == 0 {
		return errors.New("--sections and --problems must each name one at least")
	}
	// A problem that is named twice would count twice in the means.
	s.Problems = slices.DeleteFunc(slices.Clone(all), func(name string) bool { return !slices.Contains(s.Problems, name) })
	return nil
}

// Run measures the chosen sections, and prints them.
func (s *session) Run(ctx context.Context) (err error) {
	if s.recorded, s.measured, err = readPeers(s.Peers); err != nil {
		return err
	}
	if s.clone, err = findClone(ctx); err != nil {
		return err
	}
	if s.references, err = allReferences(s.clone); err != nil {
		return err
	}
	s.timeYardstick()
	for _, section := range []struct {
		name    string
		measure func(context.Context) error
	}{
		{"suite", s.suite}, {"horizon", s.horizons}, {"states", s.states},
		{"memory", s.memory}, {"deadlines", s.deadlines}, {"feedback", s.feedback},
	} {
		if slices.Contains(s.Sections, section.name) {
			if err := section.measure(ctx); err != nil {
				return err
			}
		}
	}
	s.report.Machine = Machine{processor(), runtime.GOOS + "/" + runtime.GOARCH, runtime.Version(), buildTags(), program.Native()}
	s.report.Yardstick, s.report.YardstickMedian = slices.Min(s.yardsticks), spreadOf(s.yardsticks).Median
	if err := s.print(); err != nil || s.Page == "" {
		return err
	}
	return rewrite(s.Page, s.report.blocks())
}

func (s *session) print() error {
	if s.JSON {
		encoder := json.NewEncoder(s.stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(&s.report)
	}
	_, err := io.WriteString(s.stdout, s.report.Markdown())
	return err
}

func (s *session) say(format string, args ...any) { fmt.Fprintf(s.stderr, format+"\n", args...) }

func (s *session) timeYardstick() { s.yardsticks = append(s.yardsticks, Yardstick(4*s.Repeat)) }

// repeatsOf returns how often to repeat a loop like this one.
func (s *session) repeatsOf(run *sim.Result) int {
	fit := micros(s.Patience) / (run.SolveMicros.Mean*float64(run.Steps) + 1)
	return int(min(max(fit, 2), float64(s.Repeat)))
}

// processor returns the processor's name, where the system gives one.
func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
