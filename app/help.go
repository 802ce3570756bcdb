package app

import (
	"flag"
	"fmt"
	"slices"
	"strings"
)

const flagsHelp = `
Flags, with one dash or two:
  -conf FILE          the meta configuration (default: the resource meta-config.json)
  --resources DIR     search DIR before the embedded files; may be repeated
  -D key=value        set what $sys reads; may be repeated
  --set path=value    override a value of the configuration; may be repeated
  --format FORMAT     print-config: text or json; graph: dot or mermaid
  --reveal            print-config: show secrets
  --unresolved        print-config: show references as they are written
  --version           print the version, and how it was built
`

func (p *program) usage() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s %s\n\nUsage: %[1]s [command] [flags]\n\nCommands:\n", p.about.Name, p.about.Version)
	for _, c := range p.allCommands() {
		fmt.Fprintf(&b, "  %-19s %s\n", c.name+" "+c.operand, c.help)
	}
	b.WriteString(flagsHelp)
	shared := p.flagSets
	for _, c := range p.ownCommands {
		shared = slices.DeleteFunc(slices.Clone(shared), func(set *flag.FlagSet) bool { return slices.Contains(c.settings().flagSets, set) })
	}
	b.WriteString(describeFlags(shared))
	for _, c := range p.ownCommands {
		if text := describeFlags(c.settings().flagSets); text != "" {
			fmt.Fprintf(&b, "\nFlags of %s:\n%s", c.name, text)
		}
	}
	return b.String()
}

func describeFlags(sets []*flag.FlagSet) string {
	var b strings.Builder
	for _, set := range sets {
		set.VisitAll(func(f *flag.Flag) {
			value, usage := flag.UnquoteUsage(f)
			if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
				usage += " (default: " + f.DefValue + ")"
			}
			fmt.Fprintf(&b, "  %-19s %s\n", "--"+f.Name+" "+strings.ToUpper(value), usage)
		})
	}
	return b.String()
}
