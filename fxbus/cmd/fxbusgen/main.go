// Fxbusgen writes what puts Go interfaces on an fxbus: for an interface Greeter, a
// function GreeterBus that returns its fxbus.Interface.
//
//	go get -tool github.com/fxkit/fxkit/fxbus/cmd/fxbusgen
//
//	//go:generate go tool fxbusgen Greeter
//	type Greeter interface {
//		//fxbus:address greet
//		Greet(ctx context.Context, name string) (string, error)
//		Left(ctx context.Context, name string)
//	}
//
// A method with results is a call, and its last result is an error. One without is a
// publication. Its address is its full name, such as example.com/shop.Greeter.Left,
// unless a comment gives another. The context is optional.
//
// Usage:
//
//	fxbusgen [-o FILE] [-check] INTERFACE...
//
// It reads the package in the working directory, and writes greeter_bus.go there.
// With -check it writes nothing, and fails if the file is out of date.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"strings"
)

func main() {
	output := flag.String("o", "", "the file to write (default: the first interface's name and _bus.go)")
	check := flag.Bool("check", false, "write nothing, and fail if the file is out of date")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage: fxbusgen [-o FILE] [-check] INTERFACE...")
		flag.PrintDefaults()
	}
	flag.Parse()
	if flag.NArg() == 0 {
		flag.Usage()
		os.Exit(2)
	}
	if *output == "" {
		*output = strings.ToLower(flag.Arg(0)) + "_bus.go"
	}
	if err := run(flag.Args(), *output, *check); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(names []string, output string, check bool) error {
	old, err := os.ReadFile(output)
	if err == nil && !bytes.HasPrefix(old, []byte(generatedMark)) {
		return fmt.Errorf("%s was not written by fxbusgen; choose another file with -o", output)
	}
	f, err := read(names)
	if err != nil {
		return err
	}
	code, err := f.write()
	switch {
	case err != nil:
		return err
	case bytes.Equal(bytes.ReplaceAll(old, []byte("\r\n"), []byte("\n")), code):
		return nil
	case check:
		return fmt.Errorf("%s is out of date; run go generate", output)
	}
	return os.WriteFile(output, code, 0o644) //nolint:gosec // source code
}
