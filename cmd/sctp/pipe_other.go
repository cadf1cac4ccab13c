//go:build !unix

package main

// surviveBrokenPipe has nothing to do where a closed standard output is only a write error.
func surviveBrokenPipe() {}
