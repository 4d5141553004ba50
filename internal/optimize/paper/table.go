package paper

import (
	"encoding/csv"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
)

// readTable reads a CSV file of finite numbers. A width of 0 is that of the first row.
func readTable(path string, header bool, width int) ([][]float64, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	reader := csv.NewReader(file)
	reader.FieldsPerRecord = width
	records, err := reader.ReadAll()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	var rows [][]float64
	for k, record := range records {
		if header && k == 0 {
			continue
		}
		row := make([]float64, len(record))
		for i, text := range record {
			row[i], err = strconv.ParseFloat(strings.TrimSpace(text), 64)
			if err != nil || math.IsNaN(row[i]) || math.IsInf(row[i], 0) {
				return nil, fmt.Errorf("%s: row %d, column %d: %q is not a finite number", path, k+1, i+1, text)
			}
		}
		rows = append(rows, row)
	}
	if len(rows) == 0 {
		return nil, fmt.Errorf("%s holds no numbers", path)
	}
	return rows, nil
}

func column(rows [][]float64, i int) []float64 {
	values := make([]float64, len(rows))
	for k, row := range rows {
		values[k] = row[i]
	}
	return values
}
