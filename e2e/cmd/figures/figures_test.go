package main

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestResultsAreMediansAndAGapIsAnError(t *testing.T) {
	r := parse(`cpu: Some CPU
BenchmarkA/link=very-lossy-2   	10	5 ns/op	 9.5 MB/s
BenchmarkA/link=very-lossy-2   	10	5 ns/op	 1 MB/s
BenchmarkA/link=very-lossy-2   	10	5 ns/op	 2 MB/s
PASS
`)
	assert.Equal(t, "Some CPU", r.cpu)
	assert.InDelta(t, 2, r.get("MB/s", "A", "link=very-lossy"), 0)
	require.NoError(t, r.missing)
	r.get("MB/s", "B")
	require.ErrorIs(t, r.missing, errNotMeasured)
}

func TestSavingReplacesOneBlock(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, documentName)
	const other = "<!-- end -->\nprose\n<!-- figures: b -->\nkept\n<!-- end -->\n"
	require.NoError(t, os.WriteFile(path, []byte("<!-- figures: a -->\nold\n"+other), 0o600))

	c, p := versus("a < b", "limit"), &page{}
	c.add("first", 1, 2, 3)
	c.add("second", 0, 20, 300)
	p.chart("bars", "Bars", c.bars())
	require.NoError(t, p.save(dir, "a"))
	require.ErrorIs(t, p.save(dir, "c"), errNoMarker)

	text, err := os.ReadFile(path) //nolint:gosec // The test's own file.
	require.NoError(t, err)
	assert.Equal(t, "<!-- figures: a -->\n\n![Bars](charts/bars.svg)\n\n"+other, string(text))
	assert.FileExists(t, filepath.Join(dir, chartDir, "bars.svg"))
	for _, svg := range []string{c.bars(), c.lines("axis")} {
		require.NoError(t, xml.Unmarshal([]byte(svg), &struct{}{}))
	}
}

func TestTheDocumentHasABlockForEachSection(t *testing.T) {
	text, err := os.ReadFile(filepath.Join("..", "..", "..", "docs", documentName))
	require.NoError(t, err)
	for _, s := range sections() {
		assert.Contains(t, string(text), "<!-- figures: "+s.name+" -->\n")
	}
}
