package beam

import (
	"math"
	"math/bits"
	"slices"
)

const (
	// hardPrice is what passing a hard limit by its scale counts for, in swings.
	hardPrice = 1e8
	// unmerged is the share of the children too many that the grid leaves to be dropped by rank.
	// Coarser cells lose the plans that only just hold a limit, which are often the best.
	unmerged = 0.9
)

// A rank orders children. From the top, its bits are: whether the child must
// compete for a place, its score to single precision, and its index. Scores that
// differ only by rounding are then tied, and the tie is broken alike in any units.
const competes = 1 << 63

func childOf(rank uint64) int { return int(uint32(rank)) }

// cell is an entry of a hash table: the best child with some key.
type cell struct{ key, rank uint64 }

// selector chooses the children that go on.
type selector struct {
	ranks, kept []uint64
	keys        []uint64
	table       []cell
	filled      []uint32
	center, per []float64 // of the grid, in each state
	resolution  float64   // cells for each standard deviation
	coarse      float64   // the same, for the scouts
}

func (l *selector) allocate(children, states int) {
	l.ranks, l.kept, l.keys = make([]uint64, children), make([]uint64, children), make([]uint64, children)
	l.table, l.filled = make([]cell, 4<<bits.Len(uint(children))/2), make([]uint32, children)
	l.center, l.per = make([]float64, states), make([]float64, states)
}

func (l *selector) begin(width int) {
	l.resolution = math.Sqrt(float64(width))
	l.coarse = l.resolution / 4
}

// rank lists those of n children that are still of interest, but for the incumbent's.
// It puts those that pass the hard limits least at the front, and counts them.
func (s *Search) rank(n int, pull float64) (ranks []uint64, leaders int) {
	violation, estimate := s.violation[:n], s.estimate[:n]
	least, best := math.Inf(1), math.Inf(1)
	for c, v := range violation {
		if v < least && estimate[c]-estimate[c] == 0 {
			least = v
		}
	}
	level := least + 1e-9*least
	for c, e := range estimate {
		if e < best && violation[c] <= level {
			best = e
		}
	}
	ranks, unit := s.ranks[:0], 1/s.model.Swing
	for c := 1; c < n; c++ {
		v, e := violation[c], estimate[c]
		if !(v <= s.p.Tolerated && e <= s.p.Cutoff) {
			continue
		}
		score := (e-best)*unit + 1
		if pull > 0 {
			score += pull * s.distance(c)
		}
		if v > level {
			score = max(score, 1) + hardPrice*(v-least)
		}
		ranks = append(ranks, competes|uint64(math.Float32bits(float32(score)))<<32|uint64(c))
		if v <= level {
			last := len(ranks) - 1
			ranks[last], ranks[leaders] = ranks[leaders], ranks[last]
			leaders++
		}
	}
	return ranks, leaders
}

// distance returns how far child c is from the incumbent's, in scales.
func (s *Search) distance(c int) (sum float64) {
	for j, scale := range s.model.Scale[:s.nx] {
		if scale > 0 {
			sum += math.Abs(s.y[j*s.stride+c]-s.y[j*s.stride]) / scale
		}
	}
	return sum
}

// finalists returns the best of the last stage's n children, in order, but for the incumbent.
func (s *Search) finalists(n int) []uint64 {
	ranks, _ := s.rank(n, 0)
	ranks = smallest(ranks, min(MaxPlans, s.p.Width))
	slices.Sort(ranks)
	s.totals = s.totals[:0]
	for _, rank := range ranks {
		s.totals = append(s.totals, s.estimate[childOf(rank)])
	}
	return ranks
}

// survivors returns the children that go on, the incumbent's first.
func (s *Search) survivors(n int) []uint64 {
	ranks, leaders := s.rank(n, s.p.Pull)
	room := s.p.Width - 1
	if len(ranks) > room {
		s.result.Complete = false
		if leaders > room/2 { // there is no need of those that pass a limit further
			ranks = ranks[:leaders]
		}
		ranks = s.thin(ranks, room)
	}
	s.kept[0] = 0
	return append(s.kept[:1], ranks...)
}

// thin keeps the best child of each cell, and then the best of those. The best of
// each cell of a coarser grid have a share of the room to themselves: the cost
// ahead is only an estimate, and the children that it likes may all be doomed.
func (s *Search) thin(ranks []uint64, room int) []uint64 {
	if len(ranks) <= room {
		return ranks
	}
	s.fitGrid(ranks)
	s.locate(ranks, s.resolution)
	wanted := float64(room) + unmerged*float64(len(ranks)-room)
	ranks = s.merge(ranks)
	// The grid follows the children, so that merging removes a share of those too many.
	ratio := wanted / float64(len(ranks))
	s.resolution = min(max(s.resolution*ratio, 0.5), 16*float64(room))
	if len(ranks) <= room {
		return ranks
	}
	s.locate(ranks, s.coarse)
	scouts := s.merge(append(s.kept[:0], ranks...))
	s.coarse = min(max(s.coarse*math.Sqrt(s.p.Scouts*float64(room)/float64(len(scouts))), 0.25), s.resolution)
	scouts = smallest(scouts, int((1+s.p.Scouts)/2*float64(room)))
	for _, rank := range scouts {
		s.keys[childOf(rank)] = 0
	}
	for at, rank := range ranks {
		if s.keys[childOf(rank)] == 0 {
			ranks[at] &^= competes
		}
	}
	return smallest(ranks, room)
}

// fitGrid centers the grid on the children, and scales it by their spread.
func (s *Search) fitGrid(ranks []uint64) {
	step := 1 + len(ranks)/128
	for j := range s.center {
		x := s.y[j*s.stride:]
		first, sum, squares, count := x[childOf(ranks[0])], 0.0, 0.0, 0.0
		for at := 0; at < len(ranks); at += step {
			d := x[childOf(ranks[at])] - first
			sum, squares, count = sum+d, squares+d*d, count+1
		}
		mean := sum / count
		s.center[j], s.per[j] = first+mean, 0
		if spread := math.Sqrt(squares/count - mean*mean); spread > 1e-12*math.Abs(first)+1e-6*s.model.Scale[j] {
			s.per[j] = 1 / spread
		}
	}
}

// locate sets the key of each child: its cell, and the state of its rules.
func (s *Search) locate(ranks []uint64, resolution float64) {
	// No edge of a cell falls on the center or a simple fraction, where rounding would decide.
	const offset = 1<<20 + 0.381966
	const mix = 0x9e3779b97f4a7c15
	keys := s.keys
	for _, rank := range ranks {
		c := childOf(rank)
		keys[c] = uint64(s.state[c])
	}
	for j := 0; j < len(s.per); j += 2 { // two states in a pass; an odd one out goes with itself
		l := min(j+1, len(s.per)-1)
		x, xCenter, xPer := s.y[j*s.stride:][:len(keys)], s.center[j], s.per[j]*resolution
		y, yCenter, yPer := s.y[l*s.stride:][:len(keys)], s.center[l], s.per[l]*resolution
		for _, rank := range ranks {
			c := childOf(rank)
			keys[c] = (keys[c]*mix+uint64(int64((x[c]-xCenter)*xPer+offset)))*mix + uint64(int64((y[c]-yCenter)*yPer+offset))
		}
	}
}

// merge keeps the best of the children with each key.
func (s *Search) merge(ranks []uint64) []uint64 {
	size := bits.Len(uint(len(ranks))) + 1
	table, filled := s.table[:1<<size], s.filled[:0]
	for _, rank := range ranks {
		key := (s.keys[childOf(rank)]*2 + 1) * 0xd6e8feb86659fd93 // never zero
		s.keys[childOf(rank)] = key
		at := key >> (64 - size)
		for table[at].key != key && table[at].key != 0 {
			at = (at + 1) & uint64(len(table)-1)
		}
		if c := &table[at]; c.key == 0 {
			*c, filled = cell{key, rank}, append(filled, uint32(at))
		} else {
			c.rank = min(c.rank, rank)
		}
	}
	for i, at := range filled {
		ranks[i], table[at].key = table[at].rank, 0
	}
	return ranks[:len(filled)]
}

// smallest returns the n least of distinct values, in no order, by quickselect.
func smallest(values []uint64, n int) []uint64 {
	if n >= len(values) {
		return values
	}
	for lo, hi := 0, len(values); lo < n && n < hi; {
		a, b, c := values[lo], values[(lo+hi)/2], values[hi-1]
		pivot := max(min(a, b), min(max(a, b), c))
		if hi-lo == 2 {
			pivot = max(a, c)
		}
		split := lo
		for at := lo; at < hi; at++ {
			v := values[at]
			values[at], values[split] = values[split], v
			if v < pivot {
				split++
			}
		}
		if n <= split {
			hi = split
		} else {
			lo = split
		}
	}
	return values[:n]
}
