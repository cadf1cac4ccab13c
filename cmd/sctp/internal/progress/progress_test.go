package progress

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestALineCoversItsLastText(t *testing.T) {
	var screen strings.Builder
	line := Line{terminal: &screen}
	line.Show("long")
	line.Show("ab")
	line.Clear()
	line.Clear()
	assert.Equal(t, "\rlong\rab  \r    \r", screen.String())

	var file strings.Builder
	NewLine(&file).Show("only for terminals")
	assert.Empty(t, file.String())
}
