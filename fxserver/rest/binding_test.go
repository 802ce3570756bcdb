package rest_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/auth"
	"github.com/fxkit/fxkit/fxserver/rest"
	"github.com/fxkit/fxkit/fxserver/view"
	"github.com/fxkit/fxkit/internal/testkit/openapitest"
	"github.com/fxkit/fxkit/internal/testkit/sitetest"
)

type paging struct {
	Limit int `default:"20" validate:"min=1,max=100"`
}

type search struct {
	paging
	Query *struct {
		Text string   `json:"text"`
		Tags []string `json:"tag"`
	}
	Open  *bool
	Since time.Time
	Wait  time.Duration
	Ratio float32
	From  []netip.Addr
	Trace uint8 `header:"x-trace"`
}

type line struct {
	Item  string `json:"item" validate:"required"`
	Parts []line `json:"parts,omitempty" validate:"dive"`
}

type order struct {
	tenantHeader
	ID    int        `path:"id" json:"id"`
	Dry   bool       `query:"dry"`
	Lines []line     `json:"lines" validate:"dive"`
	Due   *time.Time `json:"due"`
	Count int64      `json:"count,string"`
}

func (o order) Validate() error {
	if len(o.Lines) > 2 {
		return errors.New("an order has at most two lines")
	}
	return nil
}

type store struct{}

func (store) GetSearch(_ ctx, s search) string {
	return fmt.Sprint(s.Limit, s.Query, s.Open != nil && *s.Open, s.Since.Year(), s.Wait, s.Ratio, s.From, s.Trace)
}
func (store) GetSumByXByY(_ ctx, x int8, y float64) float64 { return float64(x) + y }
func (store) PutOrderByID(_ ctx, o order) order             { return o }
func (store) PostLines(_ ctx, lines []line) []line          { return lines[1:] }
func (store) PostMaybe(_ ctx, l *line) *line                { return l }
func (store) GetNone(ctx) (none []line, _ error)            { return none, nil }

func (store) PostWrappedByID(_ ctx, in struct {
	ID   int  `path:"id"`
	Line line `body:""`
}) rest.Response[line] {
	return rest.Response[line]{Status: http.StatusCreated, Header: http.Header{"location": {fmt.Sprint("/", in.ID)}}, Body: in.Line}
}

func (store) PostForm(_ ctx, in struct {
	Name string           `form:"name" json:"name" validate:"required"`
	Ages []int            `form:"age"`
	File *fxserver.Upload `form:"file"`
}) (string, error) {
	var content []byte
	if in.File != nil {
		content = must(os.ReadFile(in.File.Path))
	}
	return fmt.Sprint(in.Name, in.Ages, string(content)), nil
}

func TestInput(t *testing.T) {
	s := serve(t, mount(store{}))
	api := openapitest.New(t, s.Server(""))
	for request, want := range map[string]string{
		"GET /search": "200 20 <nil> false 1 0s 0 [] 0",
		"GET /search?limit=5&query.text=a&query.tag=x&query.tag=y&open=true&since=2030-01-31T12:00:00Z&wait=1m&ratio=.5&from=::1": "200 5 &{a [x y]} true 2030 1m0s 0.5 [::1] 0",
		"GET /search?query.text=50%;x": "200 20 &{50%;x []} false 1 0s 0 [] 0", "GET /sum/1/2.5": "200 3.5", "GET /none": "200 []",
		`POST /lines [{"item": "a"}, {"item": "b", "parts": [{"item": "c"}]}]`: `200 [{"item":"b","parts":[{"item":"c"}]}]`,
		"POST /maybe": "204", `POST /maybe {"item": "a"}`: `200 {"item":"a"}`, `POST /wrapped/1 {"item": "a"}`: `201 {"item":"a"}`,
		`PUT /order/7 {"id": 8, "ID": 9, "Tenant": "other", "Dry": true, "count": "3"}`: `200 {"Tenant":"","id":7,"Dry":false,"lines":null,"due":null,"count":"3"}`,
	} {
		assert.Equal(t, want, api.Ask(request), request)
	}
	assert.Contains(t, api.Ask(`PUT /order/7?dry=true {"Tenant": "other"}`, "X-Tenant: mine"), `"Tenant":"mine","id":7,"Dry":true`)
	for request, detail := range map[string]string{
		"GET /search?limit=x": "the query parameter limit must be a whole number", "GET /search?limit=0": "the query parameter limit does not meet the rule min=1",
		"GET /search?open=maybe": "open must be true or false", "GET /search?since=soon": "since must be a time", "GET /search?ratio=NaN": "ratio must be a number",
		"GET /search?from=::1&from=x": "from must be a valid Addr", "GET /sum/128/1": "the path parameter x must be",
		"PUT /order/1": "needs a body", "PUT /order/1 {": "not valid JSON", "PUT /order/1 {} {}": "not valid JSON", `PUT /order/1 {"lines": 1}`: "the field lines has the wrong type",
		`PUT /order/1 {"lines": [{"item": "a", "parts": [{}]}]}`: "the field lines[0].parts[0].item is required", `POST /lines [{}]`: "the field [0].item is required",
		`POST /wrapped/1 {}`: "the field item is required", `PUT /order/1 {"lines": [{"item": "a"}, {"item": "a"}, {"item": "a"}]}`: "at most two lines",
	} {
		answer := api.Ask(request)
		assert.True(t, strings.HasPrefix(answer, "400 "), answer)
		assert.Contains(t, answer, detail)
	}
	assert.Contains(t, api.Ask("GET /search", "X-Trace: -1"), "the header X-Trace must be")
	assert.Regexp(t, "^415", api.Ask("PUT /order/1 {}", "Content-Type: text/plain"))
	assert.Equal(t, "20 <nil> true 2030 0s 0 [] 0", s.Ask("GET /search?limit=&open=on&since=2030-01-31").Brief())
}

func TestForms(t *testing.T) {
	s := serve(t, mount(store{}))
	assert.Equal(t, "a[1 2]", s.Ask("POST /form?name=query name=a&age=1&age=2").Brief())
	assert.Contains(t, s.Ask("POST /form?name=query age=1").Body.String(), "the field name is required")

	s.Start()
	var form bytes.Buffer
	w := multipart.NewWriter(&form)
	require.NoError(t, w.WriteField("name", "a"))
	must(io.WriteString(must(w.CreateFormFile("file", "x.txt")), "content"))
	require.NoError(t, w.Close())
	assert.Equal(t, "a[]content", s.Send("POST", "/form", form.String(), "Content-Type: "+w.FormDataContentType()).Text)
	assert.Equal(t, "a[]", s.Send("POST", "/form", `{"name": "a", "File": {"Path": "/etc/hostname"}}`).Text, "JSON cannot name a file")
}

type closing struct {
	io.Reader
	closed *bool
}

func (c closing) Close() error { *c.closed = true; return nil }

type results struct{ closed bool }

func (*results) GetNothing(ctx)                  {}
func (*results) GetText(ctx) string              { return "<b>" }
func (*results) GetHTML(ctx) rest.HTML           { return "<b>" }
func (*results) GetBytes(ctx) []byte             { return []byte("<b>") }
func (r *results) GetReader(ctx) io.Reader       { return closing{strings.NewReader("<b>"), &r.closed} }
func (*results) GetFixed(ctx) string             { return "<b>" }
func (*results) GetChosen(ctx) rest.View         { return rest.View{Template: "b.txt", Model: 1} }
func (*results) GetRaw(c *gin.Context)           { c.String(http.StatusAccepted, "raw") }
func (*results) GetMoved(ctx) (int, error)       { return 0, fxserver.Redirect(http.StatusFound, "/there") }
func (*results) GetFailed(ctx) (int, error)      { return 0, errors.New("hidden") }
func (*results) GetUnwritable(ctx) any           { return func() {} }
func (*results) PostCreated(ctx) struct{ N int } { return struct{ N int }{1} }

func (*results) GetStream(ctx) rest.Stream {
	return rest.Stream{ContentType: "text/csv", Write: func(w io.Writer) error { _, err := io.WriteString(w, "a,b"); return err }}
}

func TestOutput(t *testing.T) {
	r, views := &results{}, view.New(sitetest.Files("a.html", "<p>{{.}}", "b.txt", "b{{.}}"))
	s := serve(t, mount(r, rest.Views(views), rest.Method(r.GetFixed, rest.Template("a.html")), rest.Method(r.PostCreated, rest.Status(http.StatusCreated))))
	require.NoError(t, views.Start(t.Context()))
	for request, want := range map[string]string{
		"GET /nothing": "204  ", "GET /text": "200 text/plain <b>", "GET /html": "200 text/html <b>", "GET /bytes": "200 application/octet-stream <b>",
		"GET /reader": "200 application/octet-stream <b>", "GET /stream": "200 text/csv a,b", "GET /fixed": "200 text/html <p>&lt;b&gt;", "GET /chosen": "200 text/plain b1",
		"GET /raw": "202 text/plain raw", "GET /moved": "302 text/plain ", "POST /created": `201 application/json {"N":1}`,
		"GET /failed":     `500 application/problem+json {"type":"about:blank","title":"Internal Server Error","status":500}`,
		"GET /unwritable": `500 application/problem+json {"type":"about:blank","title":"Internal Server Error","status":500}`,
	} {
		answer := s.Ask(request)
		assert.Equal(t, want, fmt.Sprint(answer.Code, " ", strings.TrimSuffix(answer.Header().Get("Content-Type"), "; charset=utf-8"), " ", answer.Body))
	}
	assert.True(t, r.closed)
	openapitest.New(t, s.Server(""))

	views = view.New(sitetest.Files("a.html", ""))
	mount(r, rest.Views(views), rest.Method(r.GetFixed, rest.Template("gone.html")))
	assert.ErrorContains(t, views.Start(t.Context()), `no template is named "gone.html"`)
}

func TestTheDocumentFollowsTheTable(t *testing.T) {
	echo := func(_ ctx, id int) (int, error) { return id, nil }
	note := func(kind string) fxserver.Route {
		return must(rest.Handle(rest.New(), "POST", "/notes/:other", func(ctx, line) (string, error) { return kind, nil }, rest.Consumes(kind)))
	}
	s := serve(t, byHeader(), fxserver.Group{Path: "/:tenant", Parts: []fxserver.Part{
		must(rest.Handle(rest.New(), "GET", "/notes/:id", echo, rest.Summary("One note"), rest.MayFailWith(http.StatusNotFound), rest.Require(auth.AllOf("reader")))),
		note("application/json"), note("application/merge-patch+json"),
	}}, mount(&shops{}, rest.Order(1)))
	api := openapitest.New(t, s.Server(""))
	assert.Equal(t, "200 7", api.Ask("GET /t/notes/7", "As: reader"))
	assert.Equal(t, "200 application/merge-patch+json", api.Ask(`POST /t/notes/7 {"item": "a"}`, "Content-Type: application/merge-patch+json"))

	item := api.Doc.Paths.Value("/{tenant}/notes/{id}")
	assert.Equal(t, "One note", item.Get.Summary)
	assert.Equal(t, "&[map[header_As:[]]] &[map[header_As:[]] map[]]", fmt.Sprint(item.Get.Security, item.Post.Security))
	assert.Equal(t, "As", api.Doc.Components.SecuritySchemes["header_As"].Value.Name)
	assert.ElementsMatch(t, strings.Fields("200 400 401 403 404 default"), item.Get.Responses.Keys())
	assert.Equal(t, []string{"item"}, api.Doc.Components.Schemas["line"].Value.Required)

	require.NotNil(t, api.Doc.Paths.Value("/{shop}"))
	require.NoError(t, s.Server("").SetEnabled("shops.GetByShop", false))
	assert.Nil(t, openapitest.New(t, s.Server("")).Doc.Paths.Value("/{shop}"))
}

func TestDefaultsHoldInAJSONBody(t *testing.T) {
	type note struct {
		paging
		Tags  []string `json:"tags" default:"a,b"`
		Title string   `form:"title" default:"none"`
		Box   struct {
			Size *int `json:"size" default:"3"`
		} `json:"box"`
		Due time.Time `json:"due"`
	}
	s := serve(t, must(rest.Handle(rest.New(), "POST", "/", func(_ ctx, n note) (string, error) {
		return fmt.Sprint(n.Limit, n.Tags, n.Title, " ", *n.Box.Size), nil
	})))
	post := func(body string) string { return s.Ask("POST / "+body, "Content-Type: application/json").Body.String() }
	assert.Equal(t, "1 [c]x 0", post(`{"limit": 1, "tags": ["c"], "title": "x", "box": {"size": 0}}`))
	assert.Equal(t, "20 [a b]none 3", post(`{"box": {}}`))
	assert.Contains(t, post(`{"tags": [], "due": "tomorrow"}`), "the field due is not valid")
}

func TestTagsAsGinsUsersWriteThem(t *testing.T) {
	type form struct {
		Text string `form:"q"`
	}
	assert.Equal(t, "tea", serve(t, must(rest.Handle(rest.New(), "GET", "/", func(_ ctx, f form) (string, error) { return f.Text, nil }))).Ask("GET /?q=tea").Brief())
	_, err := rest.Handle(rest.New(), "GET", "/:id", func(ctx, struct {
		ID int `uri:"id"`
	}) (int, error) {
		return 0, nil
	})
	require.ErrorContains(t, err, `field ID: the tag uri is gin's; write path:"id"`)
	_, err = rest.Handle(rest.New(), "POST", "/", func(ctx, struct {
		ID int `binding:"required"`
	}) (int, error) {
		return 0, nil
	})
	require.ErrorContains(t, err, `write validate:"required"`)
}
