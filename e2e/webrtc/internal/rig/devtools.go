package rig

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"time"
)

// Tab is Chromium showing any page, worked as a person would through the DevTools protocol.
type Tab struct {
	process          *process
	commands, events *os.File
	reader           *bufio.Reader
	session          string
	calls            int
}

// NewTab starts Chromium on the URL. Every call fails once the deadline has passed.
func NewTab(url string, deadline time.Time) (*Tab, error) {
	theirCommands, commands, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirCommands.Close()
	events, theirEvents, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, commands.Close())
	}
	defer theirEvents.Close()
	process, err := launch(Chromium, []string{"--remote-debugging-pipe", "--window-size=1000,860", "about:blank"},
		theirCommands, theirEvents)
	if err != nil {
		return nil, errors.Join(err, commands.Close(), events.Close())
	}
	t := &Tab{process: process, commands: commands, events: events, reader: bufio.NewReader(events)}
	if err := errors.Join(events.SetReadDeadline(deadline), t.attach(url)); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// parameters and result have the fields of every method that a Tab calls.
type parameters struct {
	URL        string   `json:"url,omitempty"`
	TargetID   string   `json:"targetId,omitempty"`
	Flatten    bool     `json:"flatten,omitempty"`
	Expression string   `json:"expression,omitempty"`
	ObjectID   string   `json:"objectId,omitempty"`
	Files      []string `json:"files,omitempty"`
	Text       string   `json:"text,omitempty"`
}

type result struct {
	TargetID, SessionID string
	Data                []byte
	Result              struct{ Value, ObjectID, Description string }
	ExceptionDetails    *struct{}
}

func (t *Tab) call(method string, params parameters) (result, error) {
	t.calls++
	command, err := json.Marshal(struct {
		ID      int        `json:"id"`
		Session string     `json:"sessionId,omitempty"`
		Method  string     `json:"method"`
		Params  parameters `json:"params"`
	}{t.calls, t.session, method, params})
	if err == nil {
		_, err = t.commands.Write(append(command, 0))
	}
	for err == nil {
		var text []byte
		if text, err = t.reader.ReadBytes(0); err != nil {
			break
		}
		var reply struct {
			ID     int
			Result result
			Error  *struct{ Message string }
		}
		switch err = json.Unmarshal(text[:len(text)-1], &reply); {
		case err != nil || reply.ID != t.calls:
		case reply.Error != nil:
			err = errors.New(reply.Error.Message)
		case reply.Result.ExceptionDetails != nil:
			err = errors.New(reply.Result.Result.Description)
		default:
			return reply.Result, nil
		}
	}
	return result{}, fmt.Errorf("%s: %w", method, err)
}

func (t *Tab) attach(url string) error {
	target, err := t.call("Target.createTarget", parameters{URL: "about:blank"})
	if err != nil {
		return err
	}
	attached, err := t.call("Target.attachToTarget", parameters{TargetID: target.TargetID, Flatten: true})
	if err != nil {
		return err
	}
	t.session = attached.SessionID
	_, err = t.call("Page.navigate", parameters{URL: url})
	return err
}

// Evaluate returns the value of a JavaScript expression, as a string.
func (t *Tab) Evaluate(expression string) (string, error) {
	evaluated, err := t.call("Runtime.evaluate", parameters{Expression: "String(" + expression + ")"})
	return evaluated.Result.Value, err
}

// Type types the text into the element that the selector finds.
func (t *Tab) Type(selector, text string) error {
	if _, err := t.Evaluate(fmt.Sprintf("document.querySelector(%q).focus()", selector)); err != nil {
		return err
	}
	_, err := t.call("Input.insertText", parameters{Text: text})
	return err
}

// ChooseFile picks the file in the input element that the selector finds.
func (t *Tab) ChooseFile(selector, path string) error {
	input, err := t.call("Runtime.evaluate", parameters{Expression: fmt.Sprintf("document.querySelector(%q)", selector)})
	if err != nil {
		return err
	}
	_, err = t.call("DOM.setFileInputFiles", parameters{ObjectID: input.Result.ObjectID, Files: []string{path}})
	return err
}

// Screenshot returns a PNG image of the page.
func (t *Tab) Screenshot() ([]byte, error) {
	shot, err := t.call("Page.captureScreenshot", parameters{})
	return shot.Data, err
}

// Close ends the browser.
func (t *Tab) Close() {
	t.process.kill()
	_ = t.commands.Close()
	_ = t.events.Close()
}
