package transport_test

import (
	"encoding/csv"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/proxmpc/proxmpc/internal/service/bustest"
	"github.com/proxmpc/proxmpc/internal/testenv"
	"github.com/proxmpc/proxmpc/problem"
	"github.com/proxmpc/proxmpc/transport"
)

func readRows(path string) (rows [][]float64) {
	file := must(os.Open(path))
	defer file.Close()
	for _, record := range must(csv.NewReader(file).ReadAll())[1:] {
		var row []float64
		for _, cell := range record[:5] {
			row = append(row, must(strconv.ParseFloat(cell, 64)))
		}
		rows = append(rows, row)
	}
	return rows
}

func TestTheMeasuredTCLabLog(t *testing.T) {
	rows := readRows(testenv.Shared(t, "fits", "tclab.csv")) // t, Q1, Q2, T1, T2
	p := must(problem.Load(testenv.Root(t, "examples", "tclab.yaml")))
	recorded := filepath.Join(t.TempDir(), "tclab.csv")
	s := serve(t, bustest.Plain(t).URL, transport.Config{Record: recorded}, p)
	client := must(transport.NewClient(s.nc, transport.ClientConfig{Name: "tclab", Safe: map[string]float64{"Q1": 0, "Q2": 0}}))

	var predicted, curvature, persistence [2]float64
	for k, row := range rows {
		m := transport.Measurement{T: row[0], Values: map[string]float64{"T1": row[3], "T2": row[4]}}
		if k > 0 {
			m.Applied = map[string]float64{"Q1": rows[k-1][1], "Q2": rows[k-1][2]}
		}
		must(0, client.Exchange(t.Context(), m))
		action, _ := client.Last()
		for name, next := range action.Next {
			for _, q := range append([]float64{action.Inputs[name]}, next...) {
				if action.T != row[0] || action.Status != "converged" || q < 0 || q > 100 {
					t.Fatalf("row %d got %+v", k, action)
				}
			}
		}
		if k < 2 {
			continue
		}
		errors := s.status().PredictionError
		for i, name := range []string{"T1", "T2"} {
			predicted[i] += square(float64(errors[name]))
			persistence[i] += square(row[3+i] - rows[k-1][3+i])
			curvature[i] += square(row[3+i] - 2*rows[k-1][3+i] + rows[k-2][3+i])
		}
	}
	for i := range 2 {
		// The second difference of white noise on a smooth curve has six times its variance.
		n := float64(len(rows) - 2)
		rms, noise, naive := math.Sqrt(predicted[i]/n), math.Sqrt(curvature[i]/n/6), math.Sqrt(persistence[i]/n)
		t.Logf("T%d: prediction error %.3f, sensor noise %.3f, repeating the last reading %.3f", i+1, rms, noise, naive)
		if rms < noise || rms > 1.5*noise || rms > naive {
			t.Errorf("T%d is not predicted to near its noise", i+1)
		}
	}

	// The record is the log again, but for the last row's inputs, which nothing reported.
	must(0, s.Close())
	got := readRows(recorded)
	if len(got) != len(rows) {
		t.Fatalf("%d of %d rows were recorded", len(got), len(rows))
	}
	for k, row := range got[:len(got)-1] {
		if [5]float64(row) != [5]float64(rows[k]) {
			t.Fatalf("row %d is recorded as %v, not %v", k, row, rows[k])
		}
	}
}
