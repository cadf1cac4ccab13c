package main

import (
	"crypto/sha256"
	"fmt"
	"log"

	"github.com/pion/webrtc/v4"
)

// serveChannel gives a channel that the page opened the job that its protocol names.
func serveChannel(channel *webrtc.DataChannel) {
	log.Printf("channel %d %q open", *channel.ID(), channel.Label())
	channel.OnClose(func() { log.Printf("channel %d %q closed", *channel.ID(), channel.Label()) })

	switch channel.Protocol() {
	case "chat":
		channel.OnMessage(func(m webrtc.DataChannelMessage) { reply(channel, "You said: "+string(m.Data)) })
	case "file":
		receiveFile(channel)
	default: // any message asks the server to close it
		channel.OnMessage(func(webrtc.DataChannelMessage) { _ = channel.Close() })
	}
}

// receiveFile hashes binary messages up to a text one, and reports its progress. It stores nothing.
func receiveFile(channel *webrtc.DataChannel) {
	hash, size := sha256.New(), 0
	channel.OnMessage(func(m webrtc.DataChannelMessage) {
		if !m.IsString {
			hash.Write(m.Data)
			size += len(m.Data)
			reply(channel, fmt.Sprintf(`{"received": %d}`, size))
			return
		}
		// A close comes after all that was sent, so there is nothing to wait for.
		reply(channel, fmt.Sprintf(`{"received": %d, "sha256": "%x"}`, size, hash.Sum(nil)))
		_ = channel.Close()
	})
}

func reply(channel *webrtc.DataChannel, text string) {
	if err := channel.SendText(text); err != nil {
		log.Printf("channel %d: %v", *channel.ID(), err)
	}
}
