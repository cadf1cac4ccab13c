// Package apitest tests the root package through its exported names, in virtual time on a simulated
// network. It has only tests.
package apitest
