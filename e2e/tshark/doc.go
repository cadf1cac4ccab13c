// Package tshark has Wireshark's decoder, which shares nothing with ours, read
// every kind of packet that the library sends, from files that package trace wrote.
package tshark
