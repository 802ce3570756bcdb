package fxserver_test

import (
	"bytes"
	"fmt"
	"io"
	"mime/multipart"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/fxkit/fxkit/fxserver"
)

func count(c *gin.Context) {
	n, err := io.Copy(io.Discard, c.Request.Body)
	c.String(http.StatusOK, "%d %v", n, err)
}

func TestBodyLimits(t *testing.T) {
	all := parts{
		route{Path: "/own", BodyLimit: 10, Handler: count},
		group{BodyLimit: 20, Parts: parts{route{Path: "/group", Handler: count}}},
		route{Path: "/stream", StreamBody: true, Handler: count},
		route{Path: "/", Handler: count},
	}
	small, standard := build(t, `apiServer { bodySizeLimitKb = 1, routes = [
		{id = a, urlPath = /conf, bodySizeLimit = 2KiB}, {id = a, urlPath = /skip, skipBodyHandler = true}] }`+registries, all...), build(t, "", all...)
	for _, c := range []struct {
		site  site
		path  string
		limit int
	}{{small, "/own", 10}, {small, "/group", 20}, {small, "/", 1024}, {small, "/conf", 2048}, {standard, "/", 10 << 20}} {
		for _, wrap := range []func(io.Reader) io.Reader{
			func(r io.Reader) io.Reader { return r },
			func(r io.Reader) io.Reader { return io.MultiReader(r) }, // of unknown length
		} {
			post := func(size int) string {
				return brief(c.site.send("POST "+c.path, wrap(bytes.NewReader(make([]byte, size)))))
			}
			assert.Contains(t, []string{"a", fmt.Sprint(c.limit, " <nil>")}, post(c.limit), c.path)
			assert.Equal(t, "413", post(c.limit+1), c.path)
		}
	}
	assert.Equal(t, "5000 <nil>", brief(small.send("POST /stream", bytes.NewReader(make([]byte, 5000)))))
	assert.Equal(t, "a", brief(small.send("POST /skip", bytes.NewReader(make([]byte, 5000)))))
}

func TestJSONIsReadableAlongTheChain(t *testing.T) {
	peek := fxserver.Handle(func(c *gin.Context) error {
		order, err := fxserver.JSON[struct{ Count int }](c)
		if err == nil {
			c.Header("Count", fmt.Sprint(order.Count))
			fxserver.Next(c)
		}
		return err
	})
	s := build(t, "", route{Path: "/", Handler: peek}, route{Path: "/", Handler: count})
	res := s.send("POST /", strings.NewReader(`{"Count": 2}`))
	assert.Equal(t, "2 12 <nil>", res.Header().Get("Count")+" "+brief(res))
	for body, want := range map[string]string{`{"Count": "x"}`: "the field Count has the wrong type", "{": "not valid JSON", "[]": "wrong kind"} {
		res := s.send("POST /", strings.NewReader(body))
		assert.Equal(t, http.StatusBadRequest, res.Code)
		assert.Contains(t, res.Body.String(), want)
	}
}

func TestFormsMergeIntoParametersAndCookiesPass(t *testing.T) {
	s := build(t, "", route{Path: "/*", Handler: func(c *gin.Context) {
		seen, _ := c.Cookie("seen")
		c.SetCookie("seen", seen+"1", 0, "/", "", false, true)
		fxserver.Next(c)
	}}, route{Path: "/:id", Handler: fxserver.Handle(func(c *gin.Context) error {
		params, err := fxserver.Params(c)
		if err == nil {
			c.String(http.StatusOK, "%s %s", params.Encode(), c.PostForm("f"))
		}
		return err
	})})
	res := s.send("POST /path?id=query", strings.NewReader("id=form&f=1"), "Content-Type", gin.MIMEPOSTForm, "Cookie", "seen=0")
	assert.Equal(t, "f=1&id=path&id=query&id=form 1", brief(res))
	assert.Equal(t, "seen=01; Path=/; HttpOnly", res.Header().Get("Set-Cookie"))
	assert.Equal(t, "400", brief(s.send("POST /x", strings.NewReader("%zz"), "Content-Type", gin.MIMEPOSTForm)))
}

func TestUploadsGetGeneratedNamesAndAreRemoved(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "uploads")
	receive := fxserver.Handle(func(c *gin.Context) error {
		uploads, err := fxserver.Uploads(c)
		for _, u := range uploads {
			content, err := os.ReadFile(u.Path)
			require.NoError(t, err)
			assert.Regexp(t, `^upload-\d+$`, strings.TrimPrefix(u.Path, dir+string(filepath.Separator)))
			if c.Query("panic") != "" {
				panic("boom")
			}
			c.String(http.StatusOK, "%s %s %d %.3s %s", u.Field, u.Name, u.Size, content, c.PostForm("title"))
		}
		return err
	})
	s := build(t, fmt.Sprintf("apiServer.uploadDirectory = %q", dir),
		route{Path: "/", Handler: receive},
		route{Path: "/small", BodyLimit: 1000, Handler: receive},
		route{Path: "/parsed", Filters: []filter{{Handler: func(c *gin.Context) { c.PostForm("token") }}}, Handler: receive},
	)
	var form bytes.Buffer
	w := multipart.NewWriter(&form)
	file, err := w.CreateFormFile("doc", `..\..\evil.txt`)
	require.NoError(t, err)
	_, _ = file.Write(bytes.Repeat([]byte("abc"), 1000))
	require.NoError(t, w.WriteField("title", "mine"))
	require.NoError(t, w.Close())
	for _, c := range []struct {
		path string
		size int
		want string
	}{
		{"/", form.Len(), "doc evil.txt 3000 abc mine"}, {"/parsed", form.Len(), "doc evil.txt 3000 abc mine"},
		{"/?panic=1", form.Len(), "500"}, {"/small", form.Len(), "413"}, {"/", 2000, "400"},
	} {
		assert.Equal(t, c.want, brief(s.send("POST "+c.path, io.LimitReader(bytes.NewReader(form.Bytes()), int64(c.size)), "Content-Type", w.FormDataContentType())))
		left, err := os.ReadDir(dir)
		require.NoError(t, err)
		assert.Empty(t, left, c.path)
	}
}
