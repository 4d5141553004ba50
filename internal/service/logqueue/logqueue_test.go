package logqueue

import (
	"bufio"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
)

func TestAStalledReaderCostsLinesNotTime(t *testing.T) {
	reader, writer := io.Pipe()
	log, queue := Wrap(slog.New(slog.NewTextHandler(writer, nil)))
	if again, same := Wrap(log.With("a", 1)); same != queue || again == nil {
		t.Error("it was wrapped twice")
	}
	const lines = maxWaiting + 100
	for i := range lines {
		log.Info("line", "i", i)
	}
	queue.Flush()
	lost := int(queue.Lost())
	if lost < 99 || lost > 100 {
		t.Errorf("%d lines are lost", lost)
	}
	for queue.Trouble() == nil {
		queue.Flush()
	}
	scanner := bufio.NewScanner(reader)
	for i := range lines - lost {
		if scanner.Scan(); i < maxWaiting && !strings.HasSuffix(scanner.Text(), fmt.Sprint("i=", i)) {
			t.Fatalf("line %d is %s", i, scanner.Text())
		}
	}
	if scanner.Scan(); !strings.HasSuffix(scanner.Text(), fmt.Sprint("lines=", lost)) {
		t.Errorf("the last line is %s", scanner.Text())
	}

	reader.Close()
	log.Info("to nobody")
	for queue.Lost() == uint64(lost) {
		queue.Flush()
	}
	if queue.Trouble() == nil {
		t.Error("a failed write is no trouble")
	}
}
