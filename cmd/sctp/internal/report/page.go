package report

import (
	_ "embed"
	"html/template"
	"io"

	"github.com/sctp/sctp/cmd/sctp/internal/analysis"
)

// The page has no script and loads nothing. Everything from the trace reaches it
// as a plain string, which the template escapes.
//
//go:embed page.html
var pageSource string

var pageTemplate = template.Must(template.New("page").Funcs(template.FuncMap{
	"clock":  clock,
	"number": analysis.Number,
}).Parse(pageSource))

func writePage(w io.Writer, r *report) error { return pageTemplate.Execute(w, r) }
