package sqldb

import (
	"cmp"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// dataSource returns the URL with the username and the password in it. No error may quote it.
func (c config) dataSource() (string, error) {
	source, password := strings.TrimSpace(c.URL.Reveal()), c.Password.Reveal()
	driver, _ := c.driver() // Validate reports that
	if err := checkSpelling(source, driver); err != nil {
		return "", err
	}
	switch anonymous := c.Username == "" && password == ""; {
	case anonymous && driver == "sqlite":
		return withBusyTimeout(source), nil
	case anonymous:
		return source, nil
	case strings.Contains(source, "://"):
		return withUserInfo(source, c.Username, password)
	case slices.Contains(postgresDrivers(), driver): // host=db dbname=shop
		return source + keyword("user", c.Username) + keyword("password", password), nil
	case driver == "mysql" && !strings.Contains(source, "@"): // tcp(db)/shop
		return c.Username + ":" + password + "@" + source, nil
	}
	return "", errors.New(`"username" and "password" cannot be put into a URL of this form; write them into it with a reference`)
}

var (
	// wellEscaped has at most one @ before the query, after the user, and only pairs in the query.
	wellEscaped  = spelling.Pattern(`^[^:]+://([^@/?]*@)?[^@?]*(\?(&*[\w.-]+=[^&]*)*&*)?$`)
	keywordPairs = spelling.Pattern(`^(\w+\s*=\s*('(\\.|[^'\\])*'|(\\.|[^\s\\])*)(\s+|$))*$`)
)

// checkSpelling refuses what looks like a password that is not escaped. The driver would take a part of it for something else, and print that.
func checkSpelling(source, driver string) error {
	const orElse = `, or give the password as "password"`
	switch isURL := strings.Contains(source, "://"); {
	case slices.Contains(sqliteDrivers(), driver):
		if strings.HasPrefix(source, "sqlite") && strings.Contains(source, ":") {
			return errors.New(`SQLite would take "url" for the name of a file; write it as file:PATH`)
		}
	case isURL && !wellEscaped().MatchString(source):
		return errors.New(`"url" has a special character out of its place; write @ / ? & as %40 %2F %3F %26` + orElse)
	case !isURL && slices.Contains(postgresDrivers(), driver) && !keywordPairs().MatchString(source):
		return errors.New(`"url" is neither a URL nor pairs of key=value; put a value with spaces in single quotes` + orElse)
	}
	return nil
}

// withBusyTimeout has modernc.org/sqlite wait for a locked file, as the other drivers of SQLite do by themselves.
// Two pools share a file during a redeployment, and two processes during a command.
func withBusyTimeout(source string) string {
	const pragma = "_pragma=busy_timeout(5000)"
	switch _, query, hasQuery := strings.Cut(source, "?"); {
	case strings.Contains(query, "_timeout"):
		return source
	case hasQuery:
		return source + "&" + pragma
	}
	return source + "?" + pragma
}

// withUserInfo does not parse all of the URL, since drivers allow more than package url does, such as several hosts.
func withUserInfo(source, username, password string) (string, error) {
	base, query, _ := strings.Cut(source, "?")
	given, _ := url.ParseQuery(query) // the driver judges the rest
	if username != "" && given.Has("user") || password != "" && given.Has("password") {
		return "", errors.New(`the query of "url" has a user or a password, which would win over "username" and "password"; keep one`)
	}
	scheme, rest, _ := strings.Cut(source, "://")
	var own string
	if strings.Contains(base, "@") {
		own, rest, _ = strings.Cut(rest, "@")
	}
	ownName, ownPassword, _ := strings.Cut(own, ":")
	userInfo := cmp.Or(inURL(username), ownName)
	if secret := cmp.Or(inURL(password), ownPassword); secret != "" {
		userInfo += ":" + secret
	}
	return scheme + "://" + userInfo + "@" + rest, nil
}

func inURL(text string) string { return url.User(text).String() }

func keyword(key, value string) string {
	if value == "" {
		return ""
	}
	return " " + key + "='" + escape(value) + "'"
}

func escape(value string) string { return strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(value) }

// scrub masks the password in the spellings that dataSource gives it, which the configuration does not know.
func (c config) scrub(text string) string {
	password := c.Password.Reveal()
	for _, escaped := range []string{inURL(password), escape(password)} {
		if escaped != password {
			text = strings.ReplaceAll(text, escaped, "***")
		}
	}
	return text
}
