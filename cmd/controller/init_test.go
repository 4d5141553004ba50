package main

import (
	"os"
	"testing"

	"github.com/proxmpc/proxmpc/internal/cli"
	"github.com/proxmpc/proxmpc/internal/files/starter"
	"github.com/proxmpc/proxmpc/problem"
)

func TestEveryExampleLoadsOutsideAClone(t *testing.T) {
	for _, e := range starter.Gallery {
		t.Chdir(t.TempDir())
		typed(t, "init --schema --from "+e.Name, cli.Success, "controller sim "+e.Name+".yaml")
		if p, err := problem.Load(e.Name + ".yaml"); err != nil || p.Simulation == nil {
			t.Errorf("%s cannot be simulated: %v", e.Name, err)
		}
	}
	typed(t, "init --from crane -", cli.Success, "GRAMPC")
	typed(t, "init --from ../kettle", cli.Usage, "choose one of neuron, kettle")
}

func TestInitKeepsAnEditedTable(t *testing.T) {
	const table = "site/heat-pump-prices.csv"
	t.Chdir(t.TempDir())
	if err := os.Mkdir("site", 0o700); err != nil {
		t.Fatal(err)
	}
	typed(t, "init --from heat-pump -", cli.Usage, "heat-pump-prices.csv")
	typed(t, "init --from heat-pump site/a.yaml", cli.Success, "and heat-pump-prices.csv")
	typed(t, "init --from heat-pump site/b.yaml", cli.Success, "site/b.yaml")
	if err := os.WriteFile(table, []byte("precious"), 0o600); err != nil {
		t.Fatal(err)
	}
	typed(t, "init --from heat-pump site/c.yaml", cli.Failure, "needs its own heat-pump-prices.csv")
	if _, err := os.Stat("site/c.yaml"); err == nil || fileText(t, table) != "precious" {
		t.Error("a refused init left a file, or replaced the table")
	}
}
