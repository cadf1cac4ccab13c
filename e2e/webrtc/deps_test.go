package webrtc

// pion's own tests import this, and go mod tidy must keep it for them.
import _ "github.com/pion/transport/v5/test"
