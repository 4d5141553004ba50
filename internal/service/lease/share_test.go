package lease

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// However the plants are spread, and in whatever order the members act, they
// settle with each plant held once and no move that would even the load.
func TestTheDivisionSettles(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		shares := make([]share, rapid.IntRange(1, 4).Draw(t, "members"))
		for i := range shares {
			shares[i] = share{id: fmt.Sprint(i), able: true}
		}
		plants := rapid.IntRange(1, 30).Draw(t, "plants")
		for k := range plants {
			name := fmt.Sprintf("p%02d", k)
			servers := rapid.SliceOfNDistinct(rapid.IntRange(0, len(shares)-1), 1, -1, rapid.ID).Draw(t, name)
			for _, i := range servers {
				shares[i].serves = append(shares[i].serves, name)
			}
			if rapid.Bool().Draw(t, "held") {
				shares[servers[0]].holds = append(shares[servers[0]].holds, name)
			}
		}
		for round, moved := 0, true; moved; round++ {
			if moved = false; round == 20 {
				t.Fatalf("still moving: %+v", shares)
			}
			for _, i := range rapid.Permutation([]int{0, 1, 2, 3}[:len(shares)]).Draw(t, "order") {
				s := &shares[i]
				take, give := divide(shares, s.id)
				s.holds = slices.DeleteFunc(append(s.holds, take...), func(name string) bool { return slices.Contains(give, name) })
				moved = moved || len(take)+len(give) > 0
			}
		}
		var held []string
		for _, s := range shares {
			held = append(held, s.holds...)
			for _, name := range s.holds {
				for _, other := range shares {
					if !slices.Contains(s.serves, name) || slices.Contains(other.serves, name) && len(s.holds) > len(other.holds)+1 {
						t.Fatalf("%s is misplaced: %+v", name, shares)
					}
				}
			}
		}
		if slices.Sort(held); len(held) != plants || len(slices.Compact(held)) != plants {
			t.Fatalf("held: %v", held)
		}
	})
}

func TestNothingGoesToAMemberThatMayBeDead(t *testing.T) {
	names := []string{"a", "b", "c", "d"}
	take, give := divide([]share{{id: "2", serves: names, holds: names[:3], able: true}, {id: "1", serves: names}}, "2")
	if !slices.Equal(take, names[3:]) || give != nil {
		t.Errorf("takes %v and gives %v", take, give)
	}
}

func TestEveryNameHasItsOwnKey(t *testing.T) {
	for name, want := range map[string]string{"Tank_1-a": "plant.Tank_1-a", "α": "plant.=CE=B1", "=CE@[": "plant.=3DCE=40=5B"} {
		if got := plantKey(name); got != want {
			t.Errorf("%s has the key %s, want %s", name, got, want)
		}
	}
}
