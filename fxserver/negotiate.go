package fxserver

import (
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"golang.org/x/text/language"
)

// Negotiated returns the type among the route's Produces that the client likes best, or "" if it has none.
// It keeps the parameters that it was written with, unless those are only a charset.
func Negotiated(c *gin.Context) string { return exchangeOf(c).Negotiated(c.Request) }

// Languages returns the client's Accept-Language, the most preferred first. It skips what it cannot read.
func Languages(c *gin.Context) []language.Tag {
	const maxLength = 1024
	header := strings.Join(c.Request.Header["Accept-Language"], ",")
	readable := slices.DeleteFunc(strings.Split(header[:min(len(header), maxLength)], ","), func(entry string) bool {
		_, _, err := language.ParseAcceptLanguage(entry)
		return err != nil
	})
	tags, _, _ := language.ParseAcceptLanguage(strings.Join(readable, ","))
	return tags
}
