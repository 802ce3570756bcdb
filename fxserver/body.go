package fxserver

import (
	"net/url"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxserver/internal/body"
	"github.com/fxkit/fxkit/fxserver/internal/web"
)

// Body returns the whole body. It may be called again, and leaves c.Request.Body
// readable from its start, also for later routes. Its error is fit for [Fail].
func Body(c *gin.Context) ([]byte, error) {
	b, _ := exchangeOf(c).Body()
	data, err := b.Bytes(c.Request)
	return data, publicError(err)
}

// JSON decodes the body. Its error is a 400 that says what is wrong, fit for [Fail].
func JSON[T any](c *gin.Context) (T, error) {
	var value T
	data, err := Body(c)
	if err != nil {
		return value, err
	}
	data, refusal := body.JSONText(data, c.Request.Header)
	if refusal != nil {
		return value, publicError(refusal)
	}
	if detail, err := web.DecodeJSON(data, &value); err != nil {
		return value, publicError(body.Unreadable(err, detail))
	}
	return value, nil
}

// Params returns the path's parameters, the query's and a form's fields together.
// Under one name they come in that order, so Get prefers the path. Its error is fit for [Fail].
func Params(c *gin.Context) (url.Values, error) {
	all := url.Values{}
	for _, p := range c.Params {
		all.Add(p.Key, p.Value)
	}
	form, _, err := readForm(c)
	for _, values := range []url.Values{c.Request.URL.Query(), form} {
		for name, list := range values {
			all[name] = append(all[name], list...)
		}
	}
	return all, err
}

// Upload is a file from a multipart form.
type Upload struct {
	Field string
	// Name and ContentType are what the client claims. Name is UTF-8 and has no folders, but trust it no further.
	Name, ContentType string
	Size              int64
	// Path is where the content is, under a generated name. It is removed when the
	// request ends; to keep the file, move it.
	Path string
}

// Uploads streams a multipart form's files to the server's uploadDirectory. Its
// other fields are then in [Params] and c.PostForm. Its error is fit for [Fail].
func Uploads(c *gin.Context) ([]Upload, error) {
	_, files, err := readForm(c)
	if err != nil {
		return nil, err
	}
	var uploads []Upload
	for _, file := range files {
		uploads = append(uploads, Upload(file))
	}
	return uploads, nil
}

func readForm(c *gin.Context) (url.Values, []body.Upload, error) {
	b, directory := exchangeOf(c).Body()
	form, files, err := b.Form(c.Request, directory)
	return form, files, publicError(err)
}
