package main

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/fxkit/fxkit/fxserver"
	"github.com/fxkit/fxkit/fxserver/rest"
)

type Company struct {
	Name      string   `json:"name" validate:"required,max=100"`
	Country   string   `json:"country" validate:"max=100"`
	Employees []Person `json:"employees,omitempty" validate:"max=1000,dive"`
}

type Person struct {
	Name string `json:"name" validate:"required,max=100"`
}

type Search struct {
	Name    *string `query:"name"`
	Country *string `query:"country" doc:"A company that has either the name or the country is found."`
}

const maxCompanies = 1000

// Companies is the controller. It keeps its data in memory.
type Companies struct {
	mu  sync.Mutex
	all []Company
}

func NewCompanies(initial []Company) *Companies { return &Companies{all: slices.Clone(initial)} }

func (c *Companies) RESTOptions() []rest.Option {
	return []rest.Option{rest.MayFailWith(http.StatusNotFound)}
}

// GET /company/:name
func (c *Companies) GetCompanyByName(ctx context.Context, name string) (Company, error) {
	found := c.GetCompaniesSearch(ctx, Search{Name: &name})
	if len(found) == 0 {
		return Company{}, fxserver.Errorf(http.StatusNotFound, "no company has that name")
	}
	return found[0], nil
}

// PUT /company/:name
func (c *Companies) PutCompanyByName(_ context.Context, name string, company Company) (Company, error) {
	if !strings.EqualFold(name, company.Name) {
		return Company{}, fxserver.Errorf(http.StatusBadRequest, "the names in the path and in the body differ")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.all = slices.DeleteFunc(c.all, func(other Company) bool { return strings.EqualFold(other.Name, name) })
	if len(c.all) == maxCompanies {
		return Company{}, fxserver.Errorf(http.StatusConflict, "there is no room for another company")
	}
	c.all = append(c.all, company)
	return company, nil
}

// GET /company/:name/employees
func (c *Companies) ListCompanyByNameEmployees(ctx context.Context, name string) ([]Person, error) {
	company, err := c.GetCompanyByName(ctx, name)
	return company.Employees, err
}

// GET /companies/named/:name
func (c *Companies) FindCompaniesNamedByName(ctx context.Context, name string) (Company, error) {
	return c.GetCompanyByName(ctx, name)
}

// GET /companies/located/:country
func (c *Companies) FindCompaniesLocatedInCountry(ctx context.Context, country string) ([]Company, error) {
	found := c.GetCompaniesSearch(ctx, Search{Country: &country})
	if len(found) == 0 {
		return nil, fxserver.Errorf(http.StatusNotFound, "no company is in that country")
	}
	return found, nil
}

// GET /companies/search?name=&country=
func (c *Companies) GetCompaniesSearch(_ context.Context, s Search) []Company {
	is := func(wanted *string, text string) bool { return wanted != nil && strings.EqualFold(*wanted, text) }
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.all), func(one Company) bool { return !is(s.Name, one.Name) && !is(s.Country, one.Country) })
}
