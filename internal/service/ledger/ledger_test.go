package ledger

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

func TestSplit(t *testing.T) {
	var got []string
	for _, e := range Split([]byte("\ufeff" + `{"mode":"manual","limits":{"u":[0, null]},"weights":{"x":2,"u":{"rate":3,"terminal":4}},"horizon":5}` + "\x00")) {
		got = append(got, fmt.Sprintf("%v %s", e, e.Request))
	}
	want := []string{
		`horizon {"horizon":5}`, `weights.u.rate {"weights":{"u":{"rate":3}}}`, `weights.u.terminal {"weights":{"u":{"terminal":4}}}`,
		`weights.x.weight {"weights":{"x":{"weight":2}}}`, `limits.u {"limits":{"u":[0,null]}}`,
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

// However the entries reach a ledger, it ends as the one in which they were made.
func TestMergingDoesNotDependOnOrder(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		var source, other Ledger
		var all []*Entry
		for i := range 20 {
			entries := Split(fmt.Appendf(nil, `{"targets":{"x%d":%d}}`, random.IntN(4), i))
			if random.IntN(12) == 0 {
				entries = []*Entry{{Kind: Reset}}
			}
			source.Add(entries, time.UnixMicro(random.Int64N(100))) // a clock that is no use
			if all = append(all, entries...); source[len(source)-1] != entries[0] {
				t.Fatalf("%v is not the newest", entries[0])
			}
		}
		random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		if other.Merge(Decode(Encode(all))); !reflect.DeepEqual(other, source) || len(other.Merge(all)) > 0 {
			t.Fatalf("got %v, want %v", other, source)
		}
	}
}
