package main

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxbus"
	"github.com/fxkit/fxkit/fxserver"
)

func NewRandomRoute(random RandomGenerator) func(*gin.Context) error {
	return func(c *gin.Context) error {
		limit, err := strconv.Atoi(c.Param("max"))
		if err != nil {
			return fxserver.Errorf(http.StatusBadRequest, "%w", ErrLimit)
		}
		n, err := random.Generate(c.Request.Context(), limit)
		if errors.Is(err, ErrLimit) { // also when the generator is in another process
			return fxserver.Errorf(http.StatusBadRequest, "%w", err)
		} else if err != nil {
			return err
		}
		c.String(http.StatusOK, "%d", n)
		return nil
	}
}

func NewDateTimeRoute(timers fxbus.Clients[DateTimeGenerator]) func(*gin.Context) error {
	return func(c *gin.Context) error {
		timer, ok := timers.Get(c.Param("timer"))
		if !ok {
			return fxserver.Errorf(http.StatusBadRequest, "Time generator not found")
		}
		now, err := timer.Generate(c.Request.Context())
		if err == nil {
			c.String(http.StatusOK, "%s", now)
		}
		return err
	}
}
