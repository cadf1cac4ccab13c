package webrtc
import _ "github.com/pion/transport/v5/test"
