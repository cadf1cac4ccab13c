package main

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryBugStillFitsTheSource(t *testing.T) {
	for _, b := range bugs {
		_, err := b.applyIn("../..")
		require.NoError(t, err, b.name)
	}
}
