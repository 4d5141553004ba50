package main

import (
	"bytes"
	"image/png"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/proxmpc/proxmpc/internal/files/starter"
	"github.com/proxmpc/proxmpc/internal/testenv"
)

// The tests beside each file hold its cost to a reference.
func TestEveryExampleRunsAndIsDrawn(t *testing.T) {
	for _, e := range starter.Gallery {
		t.Run(e.Name, func(t *testing.T) {
			run, err := simulate("..", e)
			if err != nil {
				t.Fatal(err)
			}
			if run.FailedSteps > 0 {
				t.Errorf("steps failed: %v", run.Failures)
			}
			var picture bytes.Buffer
			if err := draw(&picture, run.Trace, shown[e.Name]); err != nil {
				t.Fatal(err)
			}
			if picture.Len() > 16<<10 {
				t.Errorf("the plot takes %d bytes", picture.Len())
			}
			if _, err := png.Decode(&picture); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestThePageShowsEveryExample(t *testing.T) {
	page, err := os.ReadFile(testenv.Root(t, "docs", "gallery.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, e := range starter.Gallery {
		for _, want := range []string{"## " + e.Name, "(../examples/" + e.Path + ")", "(gallery/" + e.Name + ".png)"} {
			if !strings.Contains(string(page), want) {
				t.Errorf("the page lacks %s", want)
			}
		}
	}
	if plots, _ := filepath.Glob(testenv.Root(t, "docs", "gallery", "*")); len(plots) != len(starter.Gallery) {
		t.Errorf("there are %d plots for %d examples", len(plots), len(starter.Gallery))
	}
}
