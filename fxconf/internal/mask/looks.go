package mask

import (
	"net/url"
	"slices"
	"strings"

	"github.com/fxkit/fxkit/fxconf/internal/tree"
	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

var (
	// These words make a scalar secret wherever they stand in its key.
	secretPart = spelling.Pattern(`(?i)passw(or)?d|passphrase|secret|credential|(api|private|access|signing|encryption|master|license)[-_. ]?key`)
	// These make anything secret as the key's last word: "authToken", but not "tokenTtl".
	secretEnd = spelling.Pattern(`((^|[^a-zA-Z])(?i:pass|pwd|pin|salt)|[a-z0-9](Pass|Pwd|Pin|Salt)|` +
		`(?i:token|password|secret|credential|authorization|(api|private)[-_. ]?key))(?i:e?s)?\d*$`)

	urlPassword  = spelling.Pattern(`(://[^/\s:]*\\?:)[^\s/]*@|(://[^/\s:]*:)[^\s@]*[^\s@\d/][^\s@]*/[^\s@]*@`)
	dsnPassword  = spelling.Pattern(`^([\w.-]+:)[^\s/]\S*(@(?:(?:tcp|unix)\(|/|[\w.-]+:\d+/?$))`)
	pairPassword = spelling.Pattern(`(?i)((?:^|[?&; ])[\w.-]*(?:passw(?:or)?d|pwd|secret|token|api_?key|signature)=)[^&;\s]+`)
	variableName = spelling.Pattern(`\$(?:env:|sys:|ref:|\{)\??([^:}]+):`)
)

// secretKey reports whether a key's name says that its value is secret. A switch never is.
func secretKey(key string, value *tree.Node) bool {
	// Each word of the two expressions holds one of these, so most keys need neither.
	stems, lower := []string{"pass", "pwd", "pin", "salt", "token", "secret", "credential", "authorization", "key"}, strings.ToLower(key)
	if !slices.ContainsFunc(stems, func(stem string) bool { return strings.Contains(lower, stem) }) {
		return false
	}
	switch value.Kind {
	case tree.Bool:
		return false
	case tree.Object:
		// A component that is called "auth-token" is not one.
		return secretEnd().MatchString(key) && value.Get("main") == nil
	default:
		return secretEnd().MatchString(key) || secretPart().MatchString(key)
	}
}

// SecretPath reports whether a key on the way from root to value looks like a secret's.
func SecretPath(path tree.Path, value, root *tree.Node) bool {
	for i, key := range path {
		n := value
		if i < len(path)-1 {
			n = path[:i+1].Locate(root)
			if n == nil {
				n = tree.New(tree.Object, value.Pos)
			}
		}
		if secretKey(key, n) {
			return true
		}
	}
	return false
}

// secretDefault reports whether an unresolved string may hold the default of a secret variable.
func secretDefault(n *tree.Node) bool {
	if n.Scan == 0 {
		return false
	}
	for _, match := range variableName().FindAllStringSubmatch(n.Text, -1) {
		if secretKey(match[1], n) {
			return true
		}
	}
	return false
}

// passwordsIn returns the password of a URL, which a driver's error may quote on its own.
func passwordsIn(text string) []string {
	if !strings.Contains(text, "@") {
		return nil
	}
	u, err := url.Parse(text)
	if err != nil {
		return nil
	}
	if password, _ := u.User.Password(); len(password) >= minScrubbed {
		return []string{password}
	}
	return nil
}

// URLs hides the passwords in any URLs and connection strings that text holds.
func URLs(text string) string {
	if strings.Contains(text, "@") {
		text = urlPassword().ReplaceAllString(text, "${1}${2}"+Hidden+"@")
		text = dsnPassword().ReplaceAllString(text, "${1}"+Hidden+"${2}")
	}
	if strings.Contains(text, "=") {
		text = pairPassword().ReplaceAllString(text, "${1}"+Hidden)
	}
	return text
}
