package luaredis

import (
	"encoding/json"
	"flag"
	"os"
	"strconv"
	"strings"
	"testing"
)

var record = flag.Bool("record", false, "record testdata/replies.jsonl from redis-server")

// recording is what Redis answered to a script, and to the commands in it.
// Replies are quoted, since they need not be UTF-8.
type recording struct {
	RESP2, RESP3 string
	Commands     []string `json:",omitempty"`
}

// readScripts returns one script per line. A line that starts with a tab
// continues the script, and one that starts with "//" is a comment.
func readScripts(t testing.TB) (scripts []string) {
	data, err := os.ReadFile("testdata/scripts.txt")
	must(t, err)
	for line := range strings.SplitSeq(string(data), "\n") {
		if rest, ok := strings.CutPrefix(line, "\t"); ok {
			scripts[len(scripts)-1] += "\n" + rest
		} else if line != "" && !strings.HasPrefix(line, "//") {
			scripts = append(scripts, line)
		}
	}
	return scripts
}

func request(host Host, resp3 bool) Request {
	return Request{Host: host, Keys: words("k1", "k2"), Args: words("a", "10"), RESP3: resp3}
}

func escape(s string) string {
	quoted := strconv.QuoteToASCII(s)
	return quoted[1 : len(quoted)-1]
}

func recordScript(o *oracle, script string) (r recording) {
	ask := func(resp3 bool) string {
		o.speak(resp3)
		o.do("FLUSHALL")
		library, ok := strings.CutPrefix(script, libraryMark)
		if !ok {
			return o.do("EVAL", script, "2", "k1", "k2", "a", "10")
		}
		if answer := o.do("FUNCTION", "LOAD", "REPLACE", library); answer[0] == '-' {
			return answer
		}
		return o.do("FCALL", "f", "2", "k1", "k2", "a", "10")
	}
	r.RESP2, r.RESP3 = escape(ask(false)), escape(ask(true))
	o.do("FLUSHALL")
	eval(New(Options{}), request(&testHost{call: func(dst []byte, args [][]byte, resp3 bool) []byte {
		var command []string
		for _, arg := range args {
			command = append(command, string(arg))
		}
		o.speak(resp3)
		answer := o.do(command...)
		r.Commands = append(r.Commands, escape(strings.Join(command, " ")), escape(answer))
		return append(dst, answer...)
	}}, false), script)
	return r
}

func TestRecordedScripts(t *testing.T) {
	const path = "testdata/replies.jsonl"
	scripts := readScripts(t)
	if *record {
		var out strings.Builder
		o, encoder := startOracle(t), json.NewEncoder(&out)
		encoder.SetEscapeHTML(false)
		for _, script := range scripts {
			must(t, encoder.Encode(recordScript(o, script)))
		}
		must(t, os.WriteFile(path, []byte(out.String()), 0o644))
	}
	data, err := os.ReadFile(path)
	must(t, err)
	e, decoder := New(Options{}), json.NewDecoder(strings.NewReader(string(data)))
	for _, script := range scripts {
		var r recording
		must(t, decoder.Decode(&r))
		for i, want := range []string{r.RESP2, r.RESP3} {
			commands := r.Commands
			host := &testHost{call: func(dst []byte, args [][]byte, _ bool) []byte {
				if len(commands) == 0 || !strings.HasPrefix(commands[0], escape(string(args[0]))) {
					t.Fatalf("%s\nran %q, which is not in the recording", script, args)
				}
				answer, err := strconv.Unquote(`"` + commands[1] + `"`)
				must(t, err)
				commands = commands[2:]
				return append(dst, answer...)
			}}
			if got := escape(eval(e, request(host, i == 1), script)); got != want {
				t.Errorf("%s\n got %.500s\nwant %.500s", script, got, want)
				break
			}
		}
	}
}
