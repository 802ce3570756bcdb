package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"strings"

	"golang.org/x/tools/go/packages"

	"github.com/fxkit/fxkit/internal/leaf/spelling"
)

// method is one that can be put on the bus.
type method struct {
	*types.Func
	address    string
	hasContext bool
	// params leaves out the context, and results the error.
	params, results []*types.Var
}

func (m method) isCall() bool { return m.Signature().Results().Len() > 0 }

type service struct {
	name    string
	methods []method
}

type reader struct {
	*packages.Package
	errs []error
}

// read goes on past type errors, since the package may use what is yet to be generated.
func read(names []string) (*file, error) {
	loaded, err := packages.Load(&packages.Config{
		Mode: packages.NeedName | packages.NeedFiles | packages.NeedImports | packages.NeedTypes | packages.NeedSyntax | packages.NeedTypesInfo,
	}, ".")
	if err != nil {
		return nil, err
	}
	if len(loaded) != 1 || len(loaded[0].Syntax) == 0 {
		return nil, errors.New("there is no Go package in the working directory; run fxbusgen beside the interface, in a module")
	}
	r := reader{Package: loaded[0]}
	for _, err := range r.Errors {
		if err.Kind == packages.ParseError {
			return nil, err
		}
	}
	f := newFile(r.Types)
	for _, name := range names {
		f.services = append(f.services, r.service(name))
	}
	return f, errors.Join(r.errs...)
}

func (r *reader) fail(at types.Object, format string, args ...any) {
	pos := r.Fset.Position(at.Pos())
	r.errs = append(r.errs, fmt.Errorf("%s:%d: %s: %s", pos.Filename, pos.Line, at.Name(), fmt.Sprintf(format, args...)))
}

func (r *reader) service(name string) service {
	s := service{name: name}
	object := r.Types.Scope().Lookup(name)
	if object == nil {
		r.errs = append(r.errs, fmt.Errorf("package %s has no interface %s%s", r.Name, name, spelling.Hint(name, r.Types.Scope().Names())))
		return s
	}
	named, _ := types.Unalias(object.Type()).(*types.Named)
	iface, _ := object.Type().Underlying().(*types.Interface)
	if _, isType := object.(*types.TypeName); !isType || named == nil || iface == nil || named.TypeParams().Len() > named.TypeArgs().Len() ||
		!iface.IsMethodSet() || iface.NumMethods() == 0 {
		r.fail(object, "it must be an interface with methods and without type parameters")
		return s
	}
	owners := map[string]string{}
	for fn := range iface.Methods() {
		m := r.method(fn, named.Obj().Pkg().Path()+"."+named.Obj().Name()+"."+fn.Name())
		if other, taken := owners[m.address]; taken {
			r.fail(fn, "%s has the address %q too; give one of them another", other, m.address)
		}
		s.methods, owners[m.address] = append(s.methods, m), fn.Name()
	}
	return s
}

func (r *reader) method(fn *types.Func, address string) method {
	m := method{Func: fn, address: r.address(fn, address)}
	if !fn.Exported() && fn.Pkg() != r.Types {
		r.fail(fn, "it is not exported from its package, so no client can have it")
	}
	for p := range fn.Signature().Params().Variables() {
		if p == fn.Signature().Params().At(0) && isContext(p.Type()) {
			m.hasContext = true
		} else {
			m.params = append(m.params, p)
		}
	}
	for result := range fn.Signature().Results().Variables() {
		m.results = append(m.results, result)
	}
	if last := len(m.results) - 1; last >= 0 {
		if !types.Identical(m.results[last].Type(), types.Universe.Lookup("error").Type()) {
			r.fail(fn, "a call can fail, so its last result must be an error")
		}
		m.results = m.results[:last]
	}
	for _, v := range append(m.params[:len(m.params):len(m.params)], m.results...) {
		if why := unfit(v.Type()); why != "" {
			r.fail(fn, "%s", why)
		}
	}
	return m
}

func isContext(t types.Type) bool { return types.Unalias(t).String() == "context.Context" }

// unfit says why a type cannot be a message, if it cannot.
func unfit(t types.Type) string {
	switch inner := t.Underlying().(type) {
	case *types.Chan, *types.Signature:
		return "a " + t.String() + " cannot be sent in a message; send data, or use a topic"
	case interface{ Elem() types.Type }:
		if _, named := t.(*types.Named); !named { // a named one may hold itself
			return unfit(inner.Elem())
		}
	}
	switch {
	case isContext(t):
		return "a context must be the first parameter"
	case strings.Contains(t.String(), "invalid type"):
		return "one of its types is not defined; see go vet"
	}
	return ""
}

// address looks for a comment on the method, which may be embedded from another package.
func (r *reader) address(fn *types.Func, address string) string {
	pos, positions := r.Fset.Position(fn.Pos()), token.NewFileSet()
	source, err := parser.ParseFile(positions, pos.Filename, nil, parser.ParseComments)
	if err != nil { // the standard library's are known by other paths, and have no such comments
		return address
	}
	for node := range ast.Preorder(source) {
		field, ok := node.(*ast.Field)
		if !ok || len(field.Names) != 1 || field.Names[0].Name != fn.Name() || positions.Position(field.Pos()).Line != pos.Line {
			continue
		}
		for _, group := range []*ast.CommentGroup{field.Doc, field.Comment} {
			for i := 0; group != nil && i < len(group.List); i++ {
				switch words := strings.Fields(strings.TrimPrefix(group.List[i].Text, "//")); {
				case len(words) == 2 && words[0] == "fxbus:address":
					address = words[1]
				case len(words) > 0 && strings.HasPrefix(words[0], "fxbus:"):
					r.fail(fn, "write the comment as //fxbus:address some-address")
				}
			}
		}
	}
	return address
}
