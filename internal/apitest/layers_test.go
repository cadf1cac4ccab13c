package apitest

import (
	"errors"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// layers has the beginnings of the root package's file names, from the lowest layer up, as
// docs/architecture.md draws them.
var layers = [][]string{
	{"packet", "chunk", "param"},
	{"env", "settings", "errors", "events", "stats", "quirks"},
	{"generation", "path"},
	{"send", "receive"},
	{"handshake", "reconfig", "asconf", "shutdown"},
	{"core"},
	{"association", "stream", "option", "transport", "doc"},
}

func layerOf(file string) int {
	name, _, _ := strings.Cut(strings.TrimSuffix(filepath.Base(file), ".go"), "_")
	return slices.IndexFunc(layers, func(names []string) bool { return slices.Contains(names, name) })
}

// noImports leaves other packages unresolved, since only the package's own names matter here.
type noImports struct{}

func (noImports) Import(string) (*types.Package, error) { return nil, errors.ErrUnsupported }

func TestNoFileOfTheRootPackageUsesAHigherLayer(t *testing.T) {
	names, err := filepath.Glob("../../*.go")
	require.NoError(t, err)
	positions := token.NewFileSet()
	var files []*ast.File
	for _, name := range names {
		if !strings.HasSuffix(name, "_test.go") {
			require.NotEqual(t, -1, layerOf(name), "%s belongs to no layer", name)
			file, err := parser.ParseFile(positions, name, nil, 0)
			require.NoError(t, err)
			files = append(files, file)
		}
	}
	info := types.Info{Uses: map[*ast.Ident]types.Object{}}
	root, _ := (&types.Config{Importer: noImports{}, Error: func(error) {}}).Check("sctp", positions, files, &info)

	crossings := 0
	for use, object := range info.Uses {
		from, to := positions.Position(use.Pos()), positions.Position(object.Pos())
		if object.Pkg() != root || from.Filename == to.Filename {
			continue
		}
		if crossings++; layerOf(from.Filename) < layerOf(to.Filename) {
			t.Errorf("%v uses %s of %s", from, use.Name, filepath.Base(to.Filename))
		}
	}
	require.Greater(t, crossings, len(files), "the names were not resolved")
}
