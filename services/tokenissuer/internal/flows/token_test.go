package flows

import (
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"google.golang.org/protobuf/reflect/protoreflect"
)

func TestEveryGrantOfTheAPIHasAHandler(t *testing.T) {
	var fields []protoreflect.Name
	for i := range grantOneof.Fields().Len() {
		fields = append(fields, grantOneof.Fields().Get(i).Name())
	}
	assert.ElementsMatch(t, fields, slices.Collect(maps.Keys(NewTokenEndpoint(&Deps{}).grants)))
}
