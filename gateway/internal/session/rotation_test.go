package session_test

import (
	"bytes"
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sekisho/sekisho/gateway/internal/session"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

type fixedKeys []*issuerv1.CookieKey

func (k fixedKeys) GetCookieKeys(
	context.Context, *issuerv1.GetCookieKeysRequest, ...grpc.CallOption,
) (*issuerv1.GetCookieKeysResponse, error) {
	return &issuerv1.GetCookieKeysResponse{Keys: k}, nil
}

func TestCookiesAcrossARotation(t *testing.T) {
	key := func(fill byte) *issuerv1.CookieKey {
		return &issuerv1.CookieKey{Authentication: bytes.Repeat([]byte{fill}, 64), Encryption: bytes.Repeat([]byte{fill}, 32)}
	}
	retired := key('a')
	retired.RetireTime = timestamppb.New(start)
	before := fixedKeys{key('a'), key('b')}
	after := fixedKeys{key('b'), key('c'), retired}
	// crosses reports whether one gateway reads an hour's cookie that another wrote, at these times from the retirement.
	crosses := func(writer fixedKeys, writtenAt time.Duration, reader fixedKeys, readAt time.Duration) bool {
		cookie := func(keys fixedKeys, elapsed time.Duration) session.Cookie[bool] {
			jar := session.NewJar(session.Options{Issuer: keys, Now: func() time.Time { return start.Add(elapsed) }})
			return session.Cookie[bool]{Jar: jar, Name: "name", Lifetime: time.Hour}
		}
		text, err := cookie(writer, writtenAt).Encode(t.Context(), true)
		require.NoError(t, err)
		read, err := cookie(reader, readAt).Decode(t.Context(), text)
		require.NoError(t, err)
		return read
	}
	assert.True(t, crosses(after, 0, before, 0), "a gateway that is behind knows the new key")
	assert.True(t, crosses(before, 0, after, time.Hour-time.Second), "the last cookie under the old key lives out its time")
	assert.False(t, crosses(before, 2*time.Hour, after, 2*time.Hour), "a retired key makes no more cookies")
}
