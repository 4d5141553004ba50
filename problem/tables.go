package problem

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/proxmpc/proxmpc/internal/compile/table"
	"github.com/proxmpc/proxmpc/internal/files/logfile"
	"github.com/proxmpc/proxmpc/internal/files/yamltree"
	"github.com/proxmpc/proxmpc/model"
)

// maxTableBytes bounds the files that one problem's tables read, in all.
const maxTableBytes = 64 << 20

// tables reads the tables section. One with an error is a stand-in that takes as many arguments.
func (r *reader) tables(n *node) (tables []model.Table) {
	budget := int64(maxTableBytes)
	for _, p := range r.pairs(n) {
		before := len(r.errs)
		s := r.section(p.Value, "the table "+quote(p.Key.Text))
		t := model.Table{Name: p.Key.Text, Between: model.Interpolation(r.choice(s.get("between"), "linear", "hold", "cubic"))}
		at, values := s.need("at"), s.need("values")
		axes := []*node{at}
		if at != nil && len(at.Items) > 0 && (s.get("file") != nil || at.Items[0].Kind == yamltree.List) {
			axes = at.Items
		}
		if period := s.get("period"); period != nil && period.Kind == yamltree.List {
			t.Period = r.numbers(period, r.nonnegative)
		} else if period != nil {
			t.Period = []float64{r.positive(period, 1)}
		}
		for _, key := range []string{"time_unit", "decimal", "dates"} {
			if s.get(key) != nil && s.get("file") == nil {
				r.errorf(p.Value.Key(key), "`%s` says how to read a `file`, and this table has none; remove it", key)
			}
		}
		switch file := s.get("file"); {
		case len(axes) > 2:
			r.errorf(at, "a table has one argument or two, but `at` lists %d", len(axes))
		case file != nil:
			r.loadTable(&t, s, axes, &budget)
		default:
			r.writtenTable(&t, axes, values)
		}
		s.done()
		if len(r.errs) > before || t.Values == nil {
			size := min(len(axes), 2)
			t = model.Table{Name: t.Name, At: slices.Repeat([][]float64{{0, 1}}, size), Values: slices.Repeat([]float64{1}, 2*size)}
		}
		tables = append(tables, t)
	}
	return tables
}

func (r *reader) writtenTable(t *model.Table, axes []*node, values *node) {
	if values != nil && values.Kind == yamltree.Scalar {
		r.errorf(values, "`values` needs a list of numbers; to name a column, give the table a `file`")
		return
	}
	before := len(r.errs)
	for _, axis := range axes {
		points := r.numbers(axis, r.number)
		if i := table.Unsorted(points); i > 0 && len(r.errs) == before {
			r.errorf(axis.Items[i], "the points under `at` must rise, but %v follows %v; sort them with their values, and give each once", points[i], points[i-1])
		}
		t.At = append(t.At, points)
	}
	if values == nil || axes[0] == nil || axes[len(axes)-1].Kind != yamltree.List || values.Kind == yamltree.Invalid {
		return
	}
	counted := func(n *node, what string, want int) {
		if n.Kind != yamltree.Invalid && len(n.Items) != want && len(r.errs) == before {
			r.errorf(n, "%s: %d, not %d", what, want, len(n.Items))
		}
	}
	if len(axes) == 1 {
		t.Values = r.numbers(values, r.number)
		counted(values, "`values` needs one number for each point under `at`", len(t.At[0]))
		return
	}
	counted(values, "`values` needs one row for each point of the first list under `at`", len(t.At[0]))
	for _, row := range r.list(values) {
		if len(r.errs) > before {
			return
		}
		t.Values = append(t.Values, r.numbers(row, r.number)...)
		counted(row, "a row of `values` needs one number for each point of the second list under `at`", len(t.At[1]))
	}
}

// loadTable reads a table's columns. A generated package holds its tables, so with one the file need not be there.
func (r *reader) loadTable(t *model.Table, s *section, axes []*node, budget *int64) {
	before, file := len(r.errs), s.get("file")
	path := filepath.FromSlash(r.text(file))
	request := r.tableRequest(s, append(slices.Clone(axes), s.get("values")))
	if len(r.errs) > before || axes[0] == nil || s.get("values") == nil || r.full() {
		return
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(r.file), path)
	}
	info, err := os.Stat(path)
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		if !r.compiledTable(t) {
			r.errorf(file, "cannot read %s: %v; a table's path starts from the problem file's folder", path, inner.Err)
		}
		return
	}
	if err != nil || !info.Mode().IsRegular() {
		r.errorf(file, "%s is not a plain file", path)
		return
	}
	if *budget -= info.Size(); *budget < 0 {
		r.errorf(file, "with %s the tables' files pass the limit of %d MiB", path, maxTableBytes>>20)
		return
	}
	log, err := logfile.Load(path, request)
	if err != nil {
		hint := ""
		if request.Time == "" && strings.Contains(err.Error(), strconv.Quote(request.Columns[0].Name)) && !errors.Is(err, logfile.ErrNoColumn) {
			hint = "; if its points are dates or clock times, give the table a `time_unit`"
		}
		r.errorf(file, "%s%s", strings.ReplaceAll(err.Error(), "under `fit`", "in this table"), hint)
		return
	}
	columns := log.Columns
	if request.Time != "" {
		columns = append([][]float64{log.Time}, columns...)
	}
	notes, err := arrange(t, columns)
	if err != nil {
		r.errorf(file, "%s: %v", path, err)
	}
	for _, note := range append(log.Notes, notes...) {
		r.notes = append(r.notes, r.at(file, "%s: %s", path, strings.TrimPrefix(note, path+": ")))
	}
}

func (r *reader) tableRequest(s *section, columns []*node) logfile.Request {
	request := logfile.Request{Dt: 1}
	for _, column := range columns {
		if r.is(column, yamltree.Scalar, "the name of a column, since the table has a `file`") {
			request.Columns = append(request.Columns, logfile.Column{Name: column.Text})
		}
	}
	if unit := s.get("time_unit"); unit != nil && len(request.Columns) > 0 {
		request.Unit = []time.Duration{time.Millisecond, time.Second, time.Minute, time.Hour, 24 * time.Hour}[r.choice(unit, "ms", "s", "min", "h", "d")]
		request.Time, request.Dt, request.Columns = request.Columns[0].Name, 0, request.Columns[1:]
	}
	if decimal := s.get("decimal"); decimal != nil {
		request.Decimal = ".,"[r.choice(decimal, "point", "comma")]
	}
	if dates := s.get("dates"); dates != nil {
		request.Dates = []logfile.DateOrder{logfile.DayFirst, logfile.MonthFirst}[r.choice(dates, "day-first", "month-first")]
	}
	return request
}

// compiledTable fills in t from the generated model, if there is one that has it.
func (r *reader) compiledTable(t *model.Table) bool {
	if r.compiled == nil {
		return false
	}
	e, _ := r.compiled.Equations()
	i := slices.IndexFunc(e.Tables, func(other model.Table) bool { return other.Name == t.Name })
	if i >= 0 {
		t.At, t.Values = e.Tables[i].At, e.Tables[i].Values
	}
	return i >= 0
}

// arrange fills in t from a column for each argument and one of values. One argument's points may rise or fall.
// Those of two may come in any order, but must fill a grid.
func arrange(t *model.Table, columns [][]float64) (notes []string, err error) {
	var rows [][]float64
	for i := range columns[0] {
		var row []float64
		for _, column := range columns {
			row = append(row, column[i])
		}
		if !slices.ContainsFunc(row, math.IsNaN) {
			rows = append(rows, row)
		}
		if len(rows) > table.MaxValues {
			return nil, fmt.Errorf("it has more than %d rows, which is the limit", table.MaxValues)
		}
	}
	if skipped := len(columns[0]) - len(rows); skipped > 0 {
		notes = append(notes, fmt.Sprintf("%d of its rows lack a point or a value, and are left out", skipped))
	}
	if rows = slices.CompactFunc(rows, slices.Equal); len(rows) < 2 {
		return nil, errors.New("a table needs at least 2 rows with a point and a value")
	}
	axes := len(columns) - 1
	if axes == 2 {
		slices.SortStableFunc(rows, func(a, b []float64) int { return slices.Compare(a[:2], b[:2]) })
	} else if rows[0][0] > rows[len(rows)-1][0] && rows[0][0] > rows[1][0] {
		slices.Reverse(rows)
	}
	t.At = make([][]float64, axes)
	for i, row := range rows {
		if i > 0 && slices.Compare(rows[i-1][:axes], row[:axes]) >= 0 {
			return nil, fmt.Errorf("the points must be in order and distinct, but %v is next to %v; sort the rows, and give each point once", row[:axes], rows[i-1][:axes])
		}
		for k := range axes {
			t.At[k] = append(t.At[k], row[k])
		}
		t.Values = append(t.Values, row[axes])
	}
	if axes == 2 {
		t.At[0], t.At[1] = slices.Compact(t.At[0]), slices.Compact(slices.Sorted(slices.Values(t.At[1])))
		for i := range min(len(rows)+1, len(t.At[0])*len(t.At[1])) {
			if want := []float64{t.At[0][i/len(t.At[1])], t.At[1][i%len(t.At[1])]}; i == len(rows) || !slices.Equal(rows[i][:2], want) {
				return nil, fmt.Errorf("a table of two arguments needs a row for every pair of points, but %v has none", want)
			}
		}
	}
	return notes, nil
}
