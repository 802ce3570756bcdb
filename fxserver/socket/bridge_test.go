package socket_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/socket"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

func bridged(t testing.TB) (sitetest.Site, *fxbus.Bus) {
	bus := fxbus.New()
	for _, address := range []string{"shop.who", "staff.who", "secret"} {
		must(fxbus.NewEndpoint[int, string](address).Handle(bus, func(ctx context.Context, n int) (string, error) {
			user, _ := auth.Current(ctx)
			return fmt.Sprint(user.Name, fxbus.Metadata(ctx)), []error{nil, fxserver.Errorf(http.StatusConflict, "sold out"), errors.New("hidden")}[n%3]
		}))
	}
	h := must(socket.Bridge(bus, socket.BridgeConfig{
		MaxHandlers: 2,
		Inbound:     []socket.Permit{{AddressRegex: `shop\.\w+`}, {Address: "staff.who", RequiredAuthority: "staff"}},
		Outbound:    []socket.Permit{{AddressRegex: `shop\.news|news\d`}, {Address: "screen", Calls: true}},
	}))
	return sitetest.New(t, "", sitetest.Parts(routed(must(socket.SockJS(h, socket.Config{}))))), bus
}

func frame(kind, address, body string) string {
	return fmt.Sprintf(`{"type": %q, "address": %q, "replyAddress": "r", "body": %s}`, kind, address, body)
}

func TestOnlyWhatIsListedCrossesTheBridge(t *testing.T) {
	s, _ := bridged(t)
	s.Start()
	stranger, guest, staff := connect(t, s.URL()+"/websocket"), connect(t, s.URL()+"/websocket", "As: guest"), connect(t, s.URL()+"/websocket", "As: staff")
	for _, c := range []struct {
		client
		frame, want string
	}{
		{guest, `{"type": "send", "address": "shop.who", "replyAddress": "r", "headers": {"k": "v"}, "body": 0}`, `{"type":"rec","address":"r","body":"guestmap[bridge.k:v]"}`},
		{staff, frame("send", "staff.who", "0"), `"body":"staffmap[]"`},
		{guest, frame("send", "staff.who", "0"), "access_denied"}, {stranger, frame("send", "staff.who", "0"), "not_logged_in"},
		{staff, frame("send", "secret", "0"), "access_denied"}, {staff, frame("publish", "news1", "0"), "access_denied"},
		{staff, frame("send", "shop.who.x", "0"), "access_denied"}, {staff, frame("send", "shop.who\n", "0"), "access_denied"}, {staff, frame("send", "staffxwho", "0"), "access_denied"},
		{staff, frame("register", "shop.who", "0"), "access_denied"}, {staff, frame("register", "xnews1", "0"), "access_denied"},
		{staff, frame("send", "shop.who", "1"), `"failureCode":409,"failureType":"RECIPIENT_FAILURE","message":"sold out"`},
		{staff, frame("send", "shop.who", "2"), `"message":"internal error"`}, {staff, frame("send", "shop.who", `"x"`), `"failureCode":400`},
		{staff, frame("send", "shop.none", "0"), "NO_HANDLERS"},
		{staff, "{", "invalid_json"}, {staff, "{}", "missing_type"}, {staff, `{"type": "send"}`, "missing_address"}, {staff, frame("x", "shop.who", "0"), "invalid_type"},
		{staff, frame("send", "shop."+strings.Repeat("x", 200), "0"), "max_address_length_reached"},
	} {
		assert.Contains(t, c.say(`{"type": "ping"}`).say(c.frame).hear(), c.want, c.frame)
	}
	assert.Len(t, s.Logged("hidden"), 1)
	_, err := socket.Bridge(fxbus.New(), socket.BridgeConfig{Inbound: []socket.Permit{{}}, Outbound: []socket.Permit{{AddressRegex: "a)|(.*"}}})
	assert.Regexp(t, `(?s)either "address" or.*addressRegex: error parsing`, err)
}

func TestAClientSubscribesAndAnswersCalls(t *testing.T) {
	s, bus := bridged(t)
	s.Start()
	c := connect(t, s.URL()+"/websocket")
	assert.Contains(t, c.say(frame("register", "shop.news", "0")).say(frame("register", "screen", "0")).say(frame("register", "news1", "0")).hear(), "max_handlers_reached")

	require.NoError(t, fxbus.NewTopic[[]int]("shop.news").Publish(t.Context(), bus, []int{1}))
	assert.JSONEq(t, `{"type": "rec", "address": "shop.news", "body": [1]}`, c.hear())
	assert.JSONEq(t, `{"type": "rec", "address": "shop.news", "body": [2]}`, c.say(frame("publish", "shop.news", "[2]")).hear())

	answered := make(chan string)
	go func() {
		answered <- fmt.Sprint(fxbus.NewEndpoint[string, int]("screen").Call(t.Context(), bus, "width?"))
	}()
	var call struct{ ReplyAddress, Body string }
	require.NoError(t, json.Unmarshal([]byte(c.hear()), &call))
	c.say(frame("send", call.ReplyAddress, "800"))
	assert.Equal(t, "width? 800 <nil>", call.Body+" "+<-answered)

	c.say(frame("unregister", "screen", "0"))
	require.Eventually(t, func() bool { return len(bus.Addresses()) == 4 }, time.Minute, time.Millisecond)
	require.NoError(t, c.CloseNow())
	s.Stop()
	assert.Len(t, bus.Addresses(), 3, "nothing of the client is left")
}

// FuzzFrames sends each input as a SockJS frame, and as a message to the bridge.
func FuzzFrames(f *testing.F) {
	for _, seed := range []string{`["a", "b"]`, `"a"`, frame("send", "shop.who", "0"), frame("register", "screen", "0"), frame("publish", "shop.news", "{}")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		synctest.Test(t, func(t *testing.T) {
			s, _ := bridged(t)
			for i, body := range []string{text, string(must(json.Marshal([]string{text})))} {
				session := fmt.Sprint("POST /0/", i, "/xhr")
				s.Ask(session)
				require.Less(t, s.Ask(session+"_send "+body).Code, http.StatusInternalServerError)
				answer := s.Ask(session).Brief()
				require.Regexp(t, `^(h|[ac]\[.*\])\n$`, answer)
				require.NotContains(t, answer, "hidden")
			}
			time.Sleep(time.Minute)
			require.Empty(t, s.Logged("panic:"))
		})
	})
}
