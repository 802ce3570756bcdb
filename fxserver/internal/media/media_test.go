package media_test

import (
	"mime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver/internal/media"
)

// What is chosen becomes a Content-Type, so it must be one, and fit an offer.
func FuzzAccept(f *testing.F) {
	for _, accept := range []string{"", "*", "text/html, application/json;q=0.9, */*;q=0.1", "TEXT/*;Q=NaN", "text/plain;q=0,text/*", "a/b/c;;=,", "text/\r\nx"} {
		f.Add(accept)
	}
	offers := [][]media.Type{{{Main: "application", Sub: "json"}, {Main: "text", Sub: "html"}}, {{Main: "text", Sub: "*"}}, {{Main: "*", Sub: "json"}}}
	f.Fuzz(func(t *testing.T, accept string) {
		for _, offered := range offers {
			got, ok := media.Negotiate(accept, offered)
			if !ok {
				if strings.Count(accept, ",") < 60 && !strings.ContainsAny(accept, `qQ"`) {
					_, ok = media.Negotiate(accept+",*/*", offered)
					require.True(t, ok, "*/* takes anything")
				}
				continue
			}
			parsed, _, err := mime.ParseMediaType(got.String())
			require.NoError(t, err)
			require.Equal(t, parsed, got.String())
			require.True(t, offered[0].Admits(parsed) || offered[len(offered)-1].Admits(parsed), parsed)
		}
	})
}
