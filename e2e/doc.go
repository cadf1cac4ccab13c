// Package e2e is the root of the tests that need real peers, real sockets or
// other tools. Run them with e2e/run, which installs those and gives the tests
// a network namespace of their own.
package e2e
