package pion

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// omitted is what the root package leaves to the drop-in, besides most of pion/sctp's errors.
var omitted = []string{
	// An entry point for its own fuzzer.
	"TryMarshalUnmarshal",

	// Custom schedulers.
	"InterleavingStreamScheduler",
	"InterleavingStreamSchedulerFactory",
	"StreamSchedulerChunk",
	"WithInterleavingStreamSchedulerFactory",
}

// keptErrors are those that a caller can act on. The others name a failed check inside pion.
var keptErrors = []string{
	"ErrAssociationClosed",
	"ErrAssociationRestarted",
	"ErrOutboundPacketTooLarge",
	"ErrReadDeadlineExceeded",
	"ErrStreamClosed",
	"ErrUserInitiatedAbort",
}

func TestAPIMatchesPion(t *testing.T) {
	theirs, ours := exportedAPI(t, ".", "github.com/pion/sctp"), exportedAPI(t, ".", "github.com/sctp/sctp")

	for _, name := range slices.Concat(omitted, keptErrors) {
		assert.Contains(t, theirs, name, "listed here, but pion has no such name")
	}
	for name, want := range theirs {
		got, present := ours[name]
		owner, _, _ := strings.Cut(name, ".")
		switch {
		case slices.Contains(omitted, owner):
			assert.False(t, present, "%s is listed as omitted", name)
		case strings.HasPrefix(name, "Err") && !present:
			assert.NotContains(t, keptErrors, name)
		default:
			assert.Equal(t, want, got, name)
		}
	}
}

func TestTheDropInHasEveryNameOfPion(t *testing.T) {
	ours := exportedAPI(t, "../../compat/pionsctp", "github.com/pion/sctp")
	for name, want := range exportedAPI(t, ".", "github.com/pion/sctp") {
		assert.Equal(t, want, strings.ReplaceAll(ours[name], "bridge.Chunk", "sctp.StreamSchedulerChunk"), name) // an alias
	}
}

// exportedAPI describes each exported name, field and method of a package, as the module in dir sees it.
func exportedAPI(t *testing.T, dir, path string) map[string]string {
	t.Helper()
	pkg, err := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		file, err := exec.CommandContext(t.Context(), "go", "-C", dir, "list", "-export", "-f", "{{.Export}}", path).Output()
		if err != nil {
			return nil, err
		}
		return os.Open(strings.TrimSpace(string(file)))
	}).Import(path)
	require.NoError(t, err)

	api := map[string]string{}
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch object := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			api[name] = fmt.Sprintf("const %s = %s", describe(object.Type()), object.Val().ExactString())
		case *types.Var:
			api[name] = "var " + describe(object.Type())
		case *types.Func:
			api[name] = describe(object.Type())
		case *types.TypeName:
			addType(api, name, object.Type())
		}
	}
	return api
}

func addType(api map[string]string, name string, t types.Type) {
	switch underlying := t.Underlying().(type) {
	case *types.Struct:
		api[name] = "struct"
		for i := range underlying.NumFields() {
			if field := underlying.Field(i); field.Exported() {
				api[name+"."+field.Name()] = describe(field.Type()) + " " + underlying.Tag(i)
			}
		}
	case *types.Basic:
		api[name] = underlying.Name()
	default:
		api[name] = "opaque" // an option, which callers can only pass on
	}
	// A method of the value is also the pointer's, so the value comes last.
	for _, receiver := range []types.Type{types.NewPointer(t), t} {
		for method := range types.NewMethodSet(receiver).Methods() {
			if method.Obj().Exported() {
				api[name+"."+method.Obj().Name()] = describe(receiver) + " " + describe(method.Type())
			}
		}
	}
}

// describe leaves out import paths and the names of parameters.
func describe(t types.Type) string {
	signature, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) (described []string) {
		for v := range tuple.Variables() {
			described = append(described, describe(v.Type()))
		}
		return described
	}
	return fmt.Sprintf("func%v %v, variadic %t", list(signature.Params()), list(signature.Results()), signature.Variadic())
}
