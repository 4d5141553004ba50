package logfile

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

var (
	uy        = []Column{{Name: "u"}, {Name: "y"}}
	wide      = Request{Time: "t", Columns: uy}
	lone      = Request{Time: "t", Columns: y}
	tall      = Request{Time: "t", Columns: uy, Long: Long{"name", "value"}}
	subjects  = Request{Time: "t", Columns: y, Runs: "run"}
	twoHalves = Request{Time: "date", Clock: "t", Unit: time.Hour, Columns: y}
	scope     = Request{Time: "4", Columns: []Column{{Name: "5"}}}
)

// forms has logs with what must be read of them, and a part of their notes. With none given, there must be none.
// A form feed divides the files of a log.
var forms = map[string]struct {
	log        string
	request    Request
	want, note string
}{
	"words":              {"t,u,y\n0,ON,open\n1,False,Closed\n2,yes,unavailable\n3,no,Unknown\n", wide, "[0 1 2 3] [[1 0 1 0] [1 0 NaN NaN]]", "has no value"},
	"words with no time": {"y\noff\non\n", Request{Dt: 1, Columns: y}, "[0 1] [[0 1]]", ""},
	"thousands":          {"t\ty\n0\t987,100\n1\t1,029,000\n2\t850\n", lone, "[0 1 2] [[987100 1.029e+06 850]]", ""},
	"thousands by dots":  {"t;y\n0;1.029.000\n1;987.100\n", lone, "[0 1] [[1.029e+06 987100]]", ""},
	"date and clock":     {"date,t,y\n2025-01-01,18:00,1\n2025-01-04 00:00:00,6:00 AM,2\n", twoHalves, "[0 60] [[1 2]]", ""},
	"dates alone":        {"t,clock,y\n2024-01-01,10:00,1\n2024-01-01,11:00,2\n2024-01-02,10:00,3\n", lone, "[0 0 1] [[1 2 3]]", "set `time: [t, clock]`"},
	"a clock alone":      {"day,t,y\n2024-01-01,10:00,1\n2024-01-03,11:00,2\n", lone, "[0 3600] [[1 2]]", "set `time: [day, t]`"},
	"time elapsed":       {"day,t,y\n2024-01-01,0:00:00,1\n2024-01-02,2:00:00,2\n", lone, "[0 7200] [[1 2]]", "if it is the time of day"},
	"numbered days":      {"date,t,y\n45658,18:00,1\n45659,06:00,2\n", twoHalves, "[0 12] [[1 2]]", ""},
	"epoch":              {"t,y\n1700000000000,1\n1700000090000,2\n", Request{Time: "t", Epoch: time.Millisecond, Unit: time.Minute, Columns: y}, "[0 1.5] [[1 2]]", ""},
	"like an epoch":      {"t,y\n1700000000,1\n", lone, "[1.7e+09] [[1]]", "look like seconds since 1970, and are taken as they are; `epoch: s`"},
	"row names":          {`"t","y"` + "\n" + `"1",0,5` + "\n" + `"2",3,6`, lone, "[0 3] [[5 6]]", "as R writes it"},
	"newest first":       {"t,y\n2,5\n1,4\n0,3\n", lone, "[0 1 2] [[3 4 5]]", "newest row comes first"},

	"last empty lines": {"y\n1\n2\n\n\n", Request{Dt: 1, Columns: y}, "[0 1] [[1 2]]", ""},
	"unused cells":     {"t,y,remark,more\n0,1\n1,2,x\n,,sensor 4\n", lone, "[0 1] [[1 2]]", ""},

	"settings beside data": {"Record Length,3,,00.0,1,\nSource,CH1,,01.0,2,\n,,,02.0,3,\n", scope, "[0 1 2] [[1 2 3]]", ""},
	"padded times":         {"Record Length,3,,  0.0,  1,\n,,,  1.0,  2,\nSource,CH1,,  2.0,  3,\n", scope, "[0 1 2] [[1 2 3]]", ""},
	"a broken setting":     {"Length,2,,0,1\n\"Sample\nrate\",1,,1,2\n", scope, "[0 1] [[1 2]]", ""},
	"title with numbers":   {"Run 3 of 12 at 20 C\n1 1 1 0 7\n1 1 1 1 8\n", scope, "[0 1] [[7 8]]", ""},

	"total":            {"run,t,y\nA,0,1\nA,1,2\nA,2,4\nTotal,3,7\n", lone, "[0 1 2] [[1 2 4]]", "line 5: skipped as a row of totals"},
	"total for time":   {"t,y\n0,1\n1,2\nSum:,3\nAverage,1.5\n", lone, "[0 1] [[1 2]]", "line 4 and 1 more: skipped as a row of totals"},
	"totals of totals": {"run,t,y\nA,1,1\nA,2,2\nA,3,4\nTotal,6,7\nTotal,12,14\n", lone, "[1 2 3] [[1 2 4]]", "line 5 and 1 more: skipped as a row of totals"},
	"stale total":      {"run,t,y\nA,1,1\nA,2,2\nTotal,90,70\n\n", lone, "[1 2] [[1 2]]", "line 4: skipped as a row of totals"},
	"maximum":          {"note,t,y\n,0,1\n,1,5\n,2,3\nMax,2,5\n", lone, "[0 1 2] [[1 5 3]]", "row of totals"},
	"bare total":       {"t,y\n1,1\n2,2\n3,4\n4,5\n10,12\n", lone, "[1 2 3 4] [[1 2 4 5]]", "line 6: skipped as a row of totals"},
	"total, no time":   {"t,y\n0,1\n1,2\n,3\n", lone, "[0 1] [[1 2]]", "row of totals"},
	"a mode says max":  {"mode,t,y\neco,0,1\neco,1,5\nmax,2,3\nmax,3,4\n", lone, "[0 1 2 3] [[1 5 3 4]]", ""},
	"subtotals":        {"run,t,y\nA,0,1\nA,1,2\nA Total,1,3\nB,0,4\nB,1,5\nB Total,1,9\n", subjects, "A [0 1] [[1 2]] B [0 1] [[4 5]]", "row of totals"},

	"long by series": {"name,value,t\ny,1,0\ny,2,2\ny,3,2\nother,idle,x\nu,on,1\nu,off,2\n", tall, "[0 1 2 2] [[NaN 1 0 NaN] [1 NaN 2 3]]", ""},
	"long by time":   {"t,name,value\n0,u,1\n0,y,2\n1,y,3\n1,u,4\n", tall, "[0 1] [[1 4] [2 3]]", ""},
	"long and wide":  {"t,name,value,u\n0,dose,,5\n1,y,3,0\n", tall, "[0 1] [[5 0] [NaN 3]]", ""},
	"long by number": {"0,y,2\n1,y,3\n", Request{Time: "1", Long: Long{"2", "3"}, Columns: y}, "[0 1] [[2 3]]", ""},

	"runs":             {"run,t,y\n1,0,1\n2,0,5\n1,1,2\n2,3,6\n", subjects, "1 [0 1] [[1 2]] 2 [0 3] [[5 6]]", ""},
	"runs named once":  {"run,t,y\na,0,1\n,1,2\nb,0,5\n,1,6\n", subjects, "a [0 1] [[1 2]] b [0 1] [[5 6]]", ""},
	"runs on two days": {"run,t,y\na,01/02/2024 10:00,1\na,01/02/2024 10:01,2\nb,02/02/2024 09:00,5\n", subjects, "a [0 60] [[1 2]] b [0] [[5]]", "in seconds"},
	"replicates":       {"t,copy,y\n0,a,1\n0,b,1.1\n1,a,2.1\n1,b,2\n2,a,3\n2,b,3.1\n3,a,4\n3,b,4\n", lone, "[0 0 1 1 2 2 3 3] [[1 1.1 2.1 2 3 3.1 4 4]]", "read as one series; if it tells runs apart, add `runs: copy`"},
	"pooled subjects":  {"t,id,y\n0,1,1\n0,2,50\n1,1,2\n1,2,51\n2,1,3\n2,2,52\n", lone, "[0 0 1 1 2 2] [[1 50 2 51 3 52]]", "so the fit runs between them; if it tells runs apart, add `runs: id`"},
	"rooms by turns":   {"t,room,y\n0,a,1\n1,b,50\n2,a,2\n3,b,51\n4,a,3\n5,b,52\n", lone, "[0 1 2 3 4 5] [[1 50 2 51 3 52]]", "or if it names series, `long: {name: room, value: y}`"},
	"unlabelled turns": {"t,y\n0,1\n0,50\n1,2\n1,51\n2,3\n2,52\n", lone, "[0 0 1 1 2 2] [[1 50 2 51 3 52]]", "look like different series"},

	"join":           {"t,y\n1,5\n2,6\n\ft;u\n0;1\n2;0\n", wide, "[0 1 2] [[1 NaN 0] [NaN 5 6]]", ""},
	"join on dates":  {"t,y\n2024-01-01T01:00:05+01:00,5\n\ft,u\n2024-01-01T00:00:00Z,1\n", wide, "[0 5] [[1 NaN] [NaN 5]]", "in seconds"},
	"join in pieces": {"t,y\n2,7\n3,n/a\n\ft,u\n0,1\n\ft,y\n0,5\n1,6\n", wide, "[0 1 2 3] [[1 NaN NaN NaN] [5 6 7 NaN]]", `log.csv: line 3: column "y" has no value`},
	"join of series": {"t,name,value\n0,u,1\n\ft,name,value\n1,y,2\n", tall, "[0 1] [[1 NaN] [NaN 2]]", ""},
}

func TestForms(t *testing.T) {
	for name, c := range forms {
		tables, err := readRuns(c.request, strings.Split(c.log, "\f")...)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		var got []string
		for _, table := range tables {
			got = append(got, strings.Fields(fmt.Sprintln(table.Run, table.Time, table.Columns))...)
		}
		if notes := strings.Join(tables[0].Notes, "\n"); strings.Join(got, " ") != c.want || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%s: got %s with notes %q", name, got, notes)
		}
	}
}

func TestRefusalsNameTheKeyThatHelps(t *testing.T) {
	for _, c := range []struct {
		log     string
		request Request
		want    string
	}{
		{"id,extra,measurement,t,sd\ny,,7.9,0,1\nu,,1,0,1\n", wide, "add `long: {name: id, value: measurement}` under `fit`"},
		{"entity id,state,changed\ny,on,2024-01-01\n", lone, "`long: {name: entity id, value: state}` under `fit`, and `time` with"},
		{"name,value,t\ny,1,0\nv,1,0\n", tall, `column "name" never names "u"; its series are "v", "y"`},
		{"id,t,y\n1,0,1\n1,1,2\n2,0,1\n", lone, "line 4: time runs backwards: \"0\" follows \"1\" on line 3; column \"id\" changes there, so if it tells runs apart, add `runs: id`"},
		{"day,t,y\n2024-01-01,10:00,1\n2024-01-02,09:00,2\n", lone, "set `time: [day, t]`"},
		{"t,y\n0,1\n\ft,y\n1,1\n", wide, `log.csv + log2.csv: none of these files has "u"`},
		{"t,y\n0,1\n\ft,z\n1,1\n", wide, `log2.csv: line 1: there is no column "u"`},
		{"t,y\n0,1\n2,1\n\ft,u\n0,1\n\ft,y\n1,1\n", wide, `log.csv and log3.csv both have "y" for the same times`},
		{"t,y\n0,1\n\ft,u\n10:00,1\n", wide, `log2.csv: line 2: "10:00" in column "t" is not a time like the log's first, "0"`},
		{"t,y\n0,1\n1,1\n\ft,u\n1,1\n0,1\n", wide, "log2.csv: line 3: time runs backwards"},
	} {
		if _, err := readRuns(c.request, strings.Split(c.log, "\f")...); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %s", c.log, err, c.want)
		}
	}
	if _, err := read("name,value,t\ny,1,0\n", tall); !errors.Is(err, ErrNoColumn) {
		t.Errorf("a missing series gave %v", err)
	}
}

func TestDatesHaveTheirPlaceInALog(t *testing.T) {
	table, err := read("t,y\n2024-03-01T22:00+01:00,1\n2024-03-02T04:00+01:00,2\n", Request{Time: "t", Unit: time.Hour, Columns: y})
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]float64{"2024-03-02": 2, "2024-03-02 01:30": 3.5, "2024-03-02T00:00Z": 3, "03:00": 5, "21:00": -1} {
		if got, ok := table.At(text); !ok || got != want {
			t.Errorf("%s: got %g, want %g", text, got, want)
		}
	}
}

// BenchmarkLong reads ten series whose clocks differ.
func BenchmarkLong(b *testing.B) {
	request := Request{Time: "t", Long: Long{"name", "value"}}
	for k := range 10 {
		request.Columns = append(request.Columns, Column{Name: fmt.Sprint("s", k)})
	}
	for _, rows := range []int{1e4, 1e5, 1e6} {
		b.Run(fmt.Sprint(rows), func(b *testing.B) {
			log := []byte("t,name,value\n")
			for i := range rows {
				log = fmt.Appendf(log, "%d,s%d,%d.5\n", i, i%10, i%97)
			}
			text := string(log)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := read(text, request); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
