package fitreport

import (
	"encoding/json"
	"io"

	"github.com/proxmpc/proxmpc/estimate"
	"github.com/proxmpc/proxmpc/internal/float"
)

type number = float.JSON

type columnJSON struct {
	Measurements    int    `json:"measurements"`
	RMSE            number `json:"rmse"`
	Explained       number `json:"explained"`
	Autocorrelation number `json:"autocorrelation"`
}

type scoreJSON struct {
	RMSE         number                `json:"rmse"`
	Measurements int                   `json:"measurements"`
	Columns      map[string]columnJSON `json:"columns"`
}

func newScoreJSON(s *estimate.Score) *scoreJSON {
	if s == nil {
		return nil
	}
	j := &scoreJSON{number(s.RMSE), s.Measurements, map[string]columnJSON{}}
	for _, c := range s.Columns {
		j.Columns[c.Name] = columnJSON{c.Measurements, number(c.RMSE), number(c.Explained), number(c.Autocorrelation)}
	}
	return j
}

func byName(deviations []estimate.Deviation) map[string]number {
	values := map[string]number{}
	for _, d := range deviations {
		values[d.Name] = number(d.Value)
	}
	return values
}

// WriteJSON writes the report as one JSON object.
func (r Report) WriteJSON(w io.Writer) error {
	values, deviations, held := map[string]number{}, map[string]number{}, map[string]string{}
	for _, u := range r.Result.Unknowns {
		values[u.Name], deviations[u.Name] = number(u.Value), number(u.StandardError)
		if u.Held != estimate.Free {
			held[u.Name] = u.Held.String()
		}
	}
	var runs []string
	for _, log := range r.Logs {
		runs = append(runs, log.Name)
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(struct {
		Status         string            `json:"status"`
		Objective      number            `json:"objective"`
		Evaluations    int               `json:"evaluations"`
		Parameters     map[string]number `json:"parameters"`
		StandardErrors map[string]number `json:"standard_errors"`
		Held           map[string]string `json:"held"`
		Confounded     [][]string        `json:"confounded"`
		*scoreJSON
		Validation *scoreJSON        `json:"validation,omitempty"`
		FreeRun    *scoreJSON        `json:"free_run,omitempty"`
		Noise      map[string]number `json:"noise,omitempty"`
		Drift      map[string]number `json:"drift,omitempty"`
		Dt         number            `json:"drift_dt,omitempty"`
		Runs       []string          `json:"runs"`
		LossScale  number            `json:"loss_scale,omitempty"`
		Starts     int               `json:"starts"`
		Agreed     int               `json:"starts_agreed"`
		Advice     []string          `json:"advice"`
	}{
		r.Result.Status.String(), number(r.Result.Objective), r.Result.Evaluations, values, deviations, held,
		append([][]string{}, r.Result.Confounded...), newScoreJSON(&r.Result.Score), newScoreJSON(r.Validation),
		newScoreJSON(r.Result.FreeRun), byName(r.Result.Noise), byName(r.Result.Drift), number(r.Result.Dt), runs,
		number(r.Result.LossScale), r.Result.Starts, r.Result.Agreed, append([]string{}, r.advice()...),
	})
}
