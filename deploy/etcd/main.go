// Etcd is the etcd server, at the version in go.mod, so that the Compose stack needs no image from a registry.
package main

import (
	"os"

	"go.etcd.io/etcd/server/v3/etcdmain"

	"github.com/sekisho/sekisho/internal/heap"
)

// gcHeadroomBytes is how much garbage may gather between collections.
const gcHeadroomBytes = 32 << 20

func main() {
	heap.SetGCHeadroom(gcHeadroomBytes)
	etcdmain.Main(os.Args)
}
