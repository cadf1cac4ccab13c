package rig

import (
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"

	"golang.org/x/net/websocket"
)

//go:embed page.js
var script string

// Page is a browser that shows page.js, and runs that script's commands when asked.
type Page struct {
	flavor  Flavor
	server  *httptest.Server
	process *process
	socket  *websocket.Conn
	gone    chan struct{}

	mu      sync.Mutex
	calls   int
	waiting map[int]chan answer
}

type request struct {
	Call    int             `json:"call"`
	Command string          `json:"command"`
	Input   json.RawMessage `json:"input"`
}

type answer struct {
	Call   int             `json:"call"`
	Output json.RawMessage `json:"output"`
	Error  string          `json:"error"`
}

// NewPage starts a browser, and waits until it has loaded the page.
func NewPage(ctx context.Context, flavor Flavor) (*Page, error) {
	p := &Page{flavor: flavor, gone: make(chan struct{}), waiting: map[int]chan answer{}}
	loaded := make(chan struct{})
	var once sync.Once
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `<!doctype html><meta charset="utf-8"><script type="module">`+script+`</script>`)
	})
	mux.Handle("GET /commands", websocket.Handler(func(socket *websocket.Conn) {
		once.Do(func() {
			p.socket = socket
			close(loaded)
			p.readAnswers()
		})
	}))
	p.server = httptest.NewServer(mux)

	var err error
	if p.process, err = launch(flavor, []string{p.server.URL}); err != nil {
		p.server.Close()
		return nil, err
	}
	select {
	case <-loaded:
		return p, nil
	case <-p.process.exited:
		err = errors.New("it exited")
	case <-ctx.Done():
		err = ctx.Err()
	}
	defer p.Close()
	return nil, fmt.Errorf("%s did not load the page: %w\n%s", flavor, err, p.process.output())
}

// Close ends the browser.
func (p *Page) Close() {
	p.process.kill()
	p.server.Close()
}

func (p *Page) readAnswers() {
	defer close(p.gone)
	answers := json.NewDecoder(p.socket) // unlike websocket.JSON, it joins a message's frames
	for {
		var a answer
		if answers.Decode(&a) != nil {
			return
		}
		p.mu.Lock()
		p.waiting[a.Call] <- a
		delete(p.waiting, a.Call)
		p.mu.Unlock()
	}
}

// call runs a command of page.js.
func call[Output, Input any](ctx context.Context, p *Page, command string, input Input) (output Output, err error) {
	encoded, err := json.Marshal(input)
	if err != nil {
		return output, err
	}
	answered := make(chan answer, 1)
	p.mu.Lock()
	p.calls++
	number := p.calls
	p.waiting[number] = answered
	p.mu.Unlock()
	if err := websocket.JSON.Send(p.socket, request{number, command, encoded}); err != nil {
		return output, err
	}

	select {
	case a := <-answered:
		if a.Error != "" {
			return output, fmt.Errorf("browser: %s: %s", command, a.Error)
		}
		err = json.Unmarshal(a.Output, &output)
	case <-p.gone:
		err = fmt.Errorf("browser: %s: the page is gone\n%s", command, p.process.output())
	case <-ctx.Done():
		err = fmt.Errorf("browser: %s: %w", command, ctx.Err())
	}
	return output, err
}
