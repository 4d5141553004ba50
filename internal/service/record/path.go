package record

import (
	"errors"
	"io"
	"io/fs"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Path returns the file for one plant's record. A lone plant takes the path as
// it is, unless that is a folder. Among several, a path that ends in .csv gains
// the plant's name, and any other is a folder.
func Path(path, plant string, alone bool) string {
	name := strings.ReplaceAll(url.PathEscape(plant), ":", "%3A")
	info, err := os.Stat(path)
	folder := err == nil && info.IsDir() || os.IsPathSeparator(path[len(path)-1])
	switch {
	case alone && !folder:
		return path
	case !folder && strings.EqualFold(filepath.Ext(path), ".csv"):
		return withSuffix(path, name)
	}
	return filepath.Join(path, name+".csv")
}

func withSuffix(path, suffix string) string {
	ext := filepath.Ext(path)
	return strings.TrimSuffix(path, ext) + "-" + suffix + ext
}

// create opens path if it is new or empty, or else the first such file among
// path-2, path-3 and so on.
func create(path string, log *slog.Logger) (io.WriteCloser, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return nil, err
	}
	for n, name := 2, path; ; n, name = n+1, withSuffix(path, strconv.Itoa(n)) {
		file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
		if errors.Is(err, fs.ErrExist) {
			if info, err := os.Stat(name); err != nil || info.Size() > 0 {
				continue
			}
			file, err = os.OpenFile(name, os.O_WRONLY|os.O_APPEND, 0)
		}
		if err != nil {
			return nil, err
		}
		if name != path {
			log.Warn("the record exists, and is kept; recording beside it", "kept", path, "file", name)
		}
		return file, nil
	}
}
