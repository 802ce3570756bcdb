package main

import (
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/fxkit/fxkit/fxregistry/service"
)

func NewOrderRoute(quoter *Quoter, store *Store, mailer *Mailer) func(*gin.Context) error {
	return func(c *gin.Context) error {
		price, err := quoter.Do(c.Request.Context(), c.Param("item"))
		if err == nil {
			err = mailer.Send(c.Param("item"))
		}
		if err == nil {
			c.JSON(http.StatusCreated, gin.H{"order": store.orders.Add(1), "price": price})
		}
		return err
	}
}

func NewServicesRoute(supervisor *service.Supervisor) gin.HandlerFunc {
	return func(c *gin.Context) {
		for _, s := range supervisor.Snapshot() {
			c.String(http.StatusOK, "%s: %s, restarts: %d\n", s.Name, s.State, s.Restarts)
		}
	}
}
