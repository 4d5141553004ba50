package logfile

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

var plain = Request{Time: "t", Columns: []Column{{Name: "u"}, {Name: "Temp (°C)"}}}

// sameLog holds one log, as many tools would save it.
var sameLog = map[string]string{
	"clean":           "t,u,Temp (°C)\n0,-1.5,1020.25\n0.5,2,21\n90,3e-2,22.5\n",
	"mark and CRLF":   "\ufefft,u,Temp (°C)\r\n0,-1.5,1020.25\r\n0.5,2,21\r\n90,3e-2,22.5",
	"CR":              "t,u,Temp (°C)\r0,-1.5,1020.25\r0.5,2,21\r90,3e-2,22.5\r",
	"code page":       "t,u,Temp (\xb0C)\n0,-1.5,1020.25\n0.5,2,21\n90,3e-2,22.5\n",
	"decimal commas":  "sep=;\nt;u;Temp (°C);\n0;-1,5;1.020,25;\n0,5;2;21;\n;;;\n90;3e-2;22,5;\n",
	"quoted commas":   `"t","u","Temp (°C)"` + "\n" + `"0","-1,5","1 020,25"` + "\n" + `"0,5",2,21` + "\n" + `90, "0,03" ,"22,5"`,
	"thousands":       "t,u,Temp (°C)\n0,−1.5,\"1,020.25\"\n0.5,２,21\n90,3D-2,22.5\n",
	"tabs":            "note\tt\tu\tTemp (°C)\n\t0\t-1.5\t1020.25\na, b\t0.5\t2\t21\n\t90\t.03\t22.5\n",
	"aligned":         "   t     u   Temp (°C)  Set point\n   0  -1.5  1020.25 1\n 0.5     2  21 1\n  90  0.03  22.5 1\n",
	"single spaces":   "t u Temp (°C) v [V]\n0 -1.5 1020.25 1\n0.5 2 21 1\n90 0.03 22.5 1\n",
	"titles":          "Run 4, \"hot\n# t u Temp (°C)\nRate,2\n\nt,u,Temp (°C)\n\n0,-1.5,1020.25\n# pause\n0.5,2,21\n  \n90,3e-2,22.5\n\n",
	"comment header":  "# t is time and u is power\n# t u Temp (°C)\n0 -1.5 1020.25\n0.5 2 21\n90 0.03 22.5\n",
	"units":           "t,u,Temp (°C)\ns,1,°C\n0,-1.5,1020.25\n0.5,2,21\n90,3e-2,22.5\n",
	"dashes":          "t,u,Temp (°C)\n-,-,-\n0,-1.5,1020.25\n==========\n0.5,2,21\nn/a,n/a,\n90,3e-2,22.5\n",
	"stacked names":   "t,u,Temp\n,,(°C)\n0,-1.5,1020.25\n0.5,2,21\n90,3e-2,22.5\n",
	"case and units":  " T [s], U , TEMP(°c)\n0,-1.5,1020.25\n0.5,2,21\n90,3e-2,22.5\n",
	"t beside T":      "T,t,u,Temp (°C)\n9,0,-1.5,1020.25\n8,0.5,2,21\n7,90,3e-2,22.5\n",
	"broken cells":    "t,u,\"Temp\n(°C)\",note\n0,-1.5,1020.25,\"a\n\"\"b\"\"\"\n0.5,2,21,5\" pipe\n90,3e-2,22.5,\n",
	"repeated header": "t,u,Temp (°C)\n0,-1.5,1020.25\n\ufefft,u,Temp (°C)\n0.5,2,21\n90,3e-2,22.5\n",
	"ISO":             "t,u,Temp (°C)\n2024-02-29T23:59:00Z,-1.5,1020.25\n2024-02-29T23:59:00.5Z,2,21\n2024-03-01T02:00:30+02:00,3e-2,22.5\n",
	"ISO and spaces":  "t u Temp (°C)\n2024-02-29 23:59:00 -1.5 1020.25\n2024-02-29 23:59:00.5 2 21\n2024-03-01 00:00:30 0.03 22.5\n",
	"dotted dates":    "t;u;Temp (°C)\n01.02.2024 23:59;-1,5;1020,25\n01.02.2024 23:59:00,5;2;21\n02.02.2024 00:00:30;0,03;22,5\n",
	"month first":     "t,u,Temp (°C)\n3/12/2024 11:59:00 PM,-1.5,1020.25\n3/12/2024 11:59:00.5 PM,2,21\n3/13/2024 12:00:30 AM,3e-2,22.5\n",
	"named months":    "t,u,Temp (°C)\n31-Mar-2024 23:59:00,-1.5,1020.25\n\"March 31, 2024 23:59:00.5\",2,21\n1 Apr 2024 00:00:30,3e-2,22.5\n",
	"past midnight":   "t,u,Temp (°C)\n23:59:00,-1.5,1020.25\n23:59:00.500,2,21\n00:00:30,3e-2,22.5\n",
	"stopwatch":       "t,u,Temp (°C)\n59:00.0,-1.5,1020.25\n59:00.5,2,21\n60:30.0,3e-2,22.5\n",
}

func read(log string, request Request) (*Table, error) {
	tables, err := readRuns(request, log)
	if err != nil {
		return nil, err
	}
	return tables[0], nil
}

// readRuns joins files called log.csv, log2.csv and so on.
func readRuns(request Request, files ...string) ([]*Table, error) {
	names := []string{"log.csv", "log2.csv", "log3.csv"}[:len(files)]
	l := newLog(request, names...)
	for i, text := range files {
		if err := l.read(names[i], strings.NewReader(text)); err != nil {
			return nil, err
		}
	}
	return l.tables()
}

func TestEverySpellingGivesTheSameTable(t *testing.T) {
	const want = "[0 0.5 90] [[-1.5 2 0.03] [1020.25 21 22.5]]"
	for name, log := range sameLog {
		table, err := read(log, plain)
		if err != nil {
			t.Errorf("%s: %v", name, err)
		} else if got := fmt.Sprint(table.Time, table.Columns); got != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

var y = []Column{{Name: "y"}}

func TestRequestsAndNotes(t *testing.T) {
	for _, c := range []struct {
		log        string
		request    Request
		want, note string
	}{
		{"t,y\n0,n/a\n1,NaN\n1,\n2,4\n", Request{Time: "t", Columns: y}, "[0 1 1 2] [[NaN NaN NaN 4]]", `line 2 and 2 more: column "y" has no value`},
		{"t,y\n0,1\n1", Request{Time: "t", Columns: y}, "[0 1] [[1 NaN]]", "line 3: the row has fewer cells"},
		{"y\n1,5\n\n#N/A\n2\n", Request{Dt: 4, Columns: y}, "[0 4 8] [[1.5 NaN 2]]", "line 3: skipped as empty"},
		{"t,y\ns,V\n0,1\n", Request{Time: "t", Columns: y}, "[0] [[1]]", "line 2: skipped as a row of units"},
		{"T,Y_\n0,1\n", Request{Time: "t", Columns: y}, "[0] [[1]]", `column "T" is taken for "t"`},
		{"t,y\n45361.5,1\n", Request{Time: "t", Columns: y}, "[45361.5] [[1]]", "a spreadsheet's dates"},
		{"t,y\n0,1\nNaN,NaN\n1,2", Request{Time: "t", Columns: y}, "[0 1] [[1 2]]", "line 3: skipped, as it has no time"},
		{"title\n1 2 3\n4 5 6\n", Request{Time: "1", Columns: []Column{{Name: "3"}}}, "[1 4] [[3 6]]", ""},
		{"t,1,2\n0,5,6\n", Request{Time: "t", Columns: []Column{{Name: "1"}}}, "[0] [[5]]", ""},
		{"t,y\n1978-01-31,1\n1978-02-02,2\n", Request{Time: "t", Columns: y}, "[0 2] [[1 2]]", "counted in days"},
		{"t,y\n10:00,1\n10:30,2\n", Request{Time: "t", Unit: time.Hour, Columns: y}, "[0 0.5] [[1 2]]", "hours:minutes"},
		{"t,y\n01/02/2024,1\n01/03/2024,2\n", Request{Time: "t", Dates: DayFirst, Columns: y}, "[0 29] [[1 2]]", ""},
		{"t,y\n01/02/2024,1\n01/03/2024,2\n", Request{Time: "t", Dates: MonthFirst, Columns: y}, "[0 1] [[1 2]]", ""},
		{"t\ty\n0\t1,234\n", Request{Time: "t", Decimal: '.', Columns: y}, "[0] [[1234]]", ""},
		{"t\ty\n0\t1,234\n", Request{Time: "t", Decimal: ',', Columns: y}, "[0] [[1.234]]", ""},
		{"t;y\n0;1,234\n", Request{Time: "t", Columns: y}, "[0] [[1.234]]", ""},
		{"t,y,status\n0,1,ok\n", Request{Time: "t", Columns: []Column{{Name: "T", Optional: true}, {Name: "y", Optional: true}}}, "[0] [[] [1]]", ""},
	} {
		table, err := read(c.log, c.request)
		if err != nil {
			t.Errorf("%q: %v", c.log, err)
			continue
		}
		if got := fmt.Sprint(table.Time, table.Columns); got != c.want || !strings.Contains(strings.Join(table.Notes, "\n"), c.note) {
			t.Errorf("%q: got %s with notes %q", c.log, got, table.Notes)
		}
	}
}

var faults = map[string]string{
	"":                                      "log.csv: the log is empty",
	"t,y\n":                                 "line 1: there are no rows",
	"0,1\n1,2\n":                            "line 1: the numbers start with no header",
	"title\na,b\n0,1\n":                     `line 2: none of the columns "t", "y" is in the header "a,b"`,
	"title\nt,z\n0,1\n":                     `line 2: there is no column "y"; the columns are "t", "z"`,
	"t,y,y\n0,1,2\n":                        `line 1: more than one column is called "y"`,
	"t,y\n0,1\n2,1\n1,1\n":                  `line 4: time runs backwards: "1" follows "2" on line 3`,
	"t,y\n10:00:05,1\n10:00:04,1\n":         "line 3: time runs backwards",
	"t,y\n0,1\n,2\n":                        "line 3: the row has no time",
	"t,y\n0,1\nStop,1\n":                    `line 3: "Stop" in column "t" is not a time like "0"`,
	"t,y\n0,1\n1,inf\n":                     `line 3: "inf" in column "y" is not a finite number`,
	"t,y\n0,1e999\n":                        "line 2: \"1e999\"",
	"t,y\n0,0x10\n":                         "line 2: \"0x10\"",
	"t,y\n0,12 V\n":                         "line 2: \"12 V\"",
	"t,y\n0,1,5\n":                          "line 2: the row has 3 cells and the header has 2",
	"t y z\n0 1\n":                          "line 2: the row has 2 cells and the header has 3",
	"t,y\n0,\"1\n1,2\n":                     "line 2: a quote is opened",
	"t;y\n0;1.5\n1;2,5\n":                   "line 3: column \"y\" has both a decimal point",
	"t\ty\n0\t1,234\n":                      "line 2: \"1,234\" in column \"y\" may have",
	"t;y\n0,5;1.234\n":                      "line 2: \"1.234\" in column \"y\" may have",
	"t;y\n0;987\n1;1.013\n":                 "line 3: \"1.013\" in column \"y\" may have",
	"t,y\n01/02/2024,1\n02/02/2024,1\n":     "line 3: the date \"02/02/2024\" may have the day or the month first",
	"t,y\n13/02/2024,1\n02/14/2024,1\n":     "line 3: the date \"02/14/2024\" in column \"t\" does not exist",
	"t,y\n2023-02-29,1\n":                   "line 2: \"2023-02-29\" in column \"t\" is not a number, a date",
	"t,y\n10:00:00Z,1\n10:00:01,1\n":        "line 3: \"10:00:01\" in column \"t\" is not a time like",
	"\x7fELF\x02\x01\x01\x00\x00":           "not a text file",
	"PK\x03\x04\x14\x00":                    "save the sheet as CSV",
	"t,y\n0,1\n1,2\x00\x00\x00\x00\x00\x00": `line 3: "2\x00`,
}

func TestFaultsNameTheLineAndTheCause(t *testing.T) {
	for log, want := range faults {
		if _, err := read(log, Request{Time: "t", Columns: y}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", log, err, want)
		}
	}
	_, err := read("t,y\n0,1\n"+strings.Repeat("1", 2*maxLine), Request{Time: "t", Columns: y})
	if err == nil || !strings.Contains(err.Error(), "line 3: the line is longer") {
		t.Errorf("a huge line: got %v", err)
	}
}

func long(rows int) []byte {
	log := []byte("t,u,Temp (°C)\r\n")
	for i := range rows {
		log = fmt.Appendf(log, "%d,%d,%.6f\r\n", i, i%7, math.Sin(float64(i)))
	}
	return log
}

func TestLongLogKeepsEveryRowAndItsLineNumbers(t *testing.T) {
	const rows = 20000
	table, err := read(string(long(rows)), plain)
	if err != nil || len(table.Time) != rows || table.Columns[0][rows-1] != (rows-1)%7 {
		t.Fatalf("got %v", err)
	}
	_, err = read(string(long(rows))+"0,0,0", plain)
	if fault, ok := errors.AsType[*Error](err); !ok || fault.Line != rows+2 {
		t.Errorf("got %v", err)
	}
}

func FuzzRead(f *testing.F) {
	for _, log := range sameLog {
		f.Add(log, uint8(0))
	}
	for _, form := range forms {
		for which := range uint8(8) {
			f.Add(form.log, which)
		}
	}
	for log := range faults {
		f.Add(log, uint8(1))
		f.Add(log, uint8(2))
	}
	requests := []Request{
		plain, {Time: "2", Columns: []Column{{Name: "1"}}}, {Time: "t", Columns: y}, {Dt: 1, Columns: y, Decimal: ','},
		{Time: "t", Dates: MonthFirst, Decimal: '.', Columns: []Column{{Name: "y", Optional: true}, {Name: "u", Optional: true}}},
		{Time: "t", Long: Long{"name", "value"}, Runs: "run", Columns: y}, {Time: "date", Clock: "t", Runs: "u", Columns: y}, {Time: "t", Epoch: time.Millisecond, Columns: y},
	}
	f.Fuzz(func(t *testing.T, log string, which uint8) {
		table, err := read(log, requests[int(which)%len(requests)])
		if err != nil {
			if _, ok := errors.AsType[*Error](err); !ok {
				t.Fatalf("not an *Error: %v", err)
			}
			return
		}
		if len(table.Time) == 0 || !slices.IsSorted(table.Time) || slices.ContainsFunc(table.Time, math.IsNaN) {
			t.Errorf("times %v", table.Time)
		}
		for _, values := range table.Columns {
			if values != nil && len(values) != len(table.Time) || slices.ContainsFunc(values, func(v float64) bool { return math.IsInf(v, 0) }) {
				t.Errorf("values %v at times %v", values, table.Time)
			}
		}
	})
}

func BenchmarkRead(b *testing.B) {
	for _, rows := range []int{1e4, 1e5, 1e6} {
		b.Run(fmt.Sprint(rows), func(b *testing.B) {
			log := string(long(rows))
			b.SetBytes(int64(len(log)))
			b.ReportAllocs()
			for b.Loop() {
				if _, err := read(log, plain); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
