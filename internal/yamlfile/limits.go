package yamlfile

import "unicode/utf8"

// CountValues estimates the number of values in text, so that a caller can refuse it before it is parsed. A node
// takes about a hundred times the memory of a short value, so a limit on bytes is not enough.
//
// It counts the indicators that can start a value, including any in quotes and comments.
func CountValues(text []byte) int {
	count := 0
	for i, indicator := range text {
		switch indicator {
		case ',', '[', '{':
			count++
		case '-', ':', '?':
			if mayStartWithSpace(text[i+1:]) {
				count++
			}
		}
	}
	return count
}

// mayStartWithSpace takes any character beyond ASCII for white space, since some of YAML's line breaks are there.
func mayStartWithSpace(text []byte) bool {
	return len(text) == 0 || text[0] <= ' ' || text[0] >= utf8.RuneSelf
}

// MaxDepth is how deeply values and merges may nest. A walk that goes deeper has probably met a cycle.
const MaxDepth = 64

// Budget limits the work of walking a tree, since aliases can make a small file a huge tree or an endless one.
// A walk charges for what it visits, and stops once the budget is exceeded. What it does not visit is free.
type Budget struct {
	// Nodes is the number of nodes that may still be visited.
	Nodes int
	// BytesPerNode is how much text costs as much as one node.
	BytesPerNode int
}

// Spend charges for a number of nodes.
func (b *Budget) Spend(nodes int) { b.Nodes -= nodes }

// SpendText charges for the length of a key or a scalar.
func (b *Budget) SpendText(text string) { b.Spend(len(text) / b.BytesPerNode) }

// LimitDepth uses up the whole budget if depth is over MaxDepth.
func (b *Budget) LimitDepth(depth int) {
	if depth > MaxDepth {
		b.Nodes = -1
	}
}

// Exceeded reports whether the walk must stop.
func (b *Budget) Exceeded() bool { return b.Nodes < 0 }
