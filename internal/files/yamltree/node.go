package yamltree

// Kind says what a Node holds.
type Kind uint8

// The kinds of node.
const (
	Null Kind = iota // nothing was written
	Scalar
	List
	Map
	Invalid // already reported as an Error
)

// Node is a value in a document. An alias shares the node of its anchor.
type Node struct {
	Kind  Kind
	Text  string  // of a Scalar
	Items []*Node // of a List
	Pairs []Pair  // of a Map, in the order written; keys are distinct scalars
	Under string  // the nearest key above, for messages

	Line, Column int  // from 1; a column counts characters
	Offset, End  int  // a Scalar's bytes in the source, with any quotes
	Quoted       bool // written in quotes or as a block

	size int // roughly the bytes that the node would take with its aliases written out
}

// Pair is an entry of a Map.
type Pair struct{ Key, Value *Node }

// Get follows keys through nested maps. It returns nil if one is missing, or if n is nil.
func (n *Node) Get(keys ...string) *Node {
	for _, key := range keys {
		n = n.pair(key).Value
	}
	return n
}

// Key returns the node of a map's key itself, or nil.
func (n *Node) Key(key string) *Node { return n.pair(key).Key }

func (n *Node) pair(key string) Pair {
	if n != nil {
		for _, p := range n.Pairs {
			if p.Key.Text == key {
				return p
			}
		}
	}
	return Pair{}
}

// Error is a fault at a place in the document.
type Error struct {
	Line, Column int
	Message      string
}
