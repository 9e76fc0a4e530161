package luaredis

import (
	"fmt"
	"strings"

	"github.com/copsedb/copse/internal/lua"
	"github.com/copsedb/copse/internal/reply"
)

// Tables nested deeper than this become an error inside the reply.
const maxReplyDepth = lua.MaxValues - 5

// replyWriter turns the result of a script into a reply.
type replyWriter struct {
	box   *sandbox
	out   []byte
	limit int  // on len(out), since a small table can stand for a vast reply
	resp3 bool // the client's protocol, which need not be the script's
}

func (w *replyWriter) failure(v lua.Value, name string) {
	text := errorText(v)
	if at := w.box.failedAt; at.Source != "" {
		text = fmt.Sprintf("%s script: %s, on %s:%d.", text, name, lua.CString(at.Source), at.Line)
	}
	w.errorLine(text)
}

func (w *replyWriter) errorLine(text string) {
	w.out = reply.Error(w.out, strings.TrimRight(text, "\r\n"))
}

func (w *replyWriter) value(v lua.Value, depth int) {
	before := len(w.out)
	switch kind := v.Kind(); {
	case depth > maxReplyDepth:
		w.errorLine("ERR reached lua stack limit")
	case kind == lua.KindString:
		w.out = reply.BulkString(w.out, v.String())
	case kind == lua.KindNumber:
		w.out = reply.Int(w.out, lua.Truncate(v.Float()))
	case kind == lua.KindBool && w.box.resp3:
		w.out = reply.Bool(w.out, w.resp3, v.Truthy())
	case kind == lua.KindBool && v.Truthy():
		w.out = reply.Int(w.out, 1)
	case kind != lua.KindTable:
		w.out = reply.Null(w.out, w.resp3)
	case !w.typedScalar(v.Table()):
		w.aggregate(v.Table(), depth+1)
		before = len(w.out)
	}
	if w.box.Work(8 + (len(w.out)-before)/32); len(w.out) > w.limit {
		w.box.Abort(ErrMemory)
	}
}

func stringField(t *lua.Table, name string) (string, bool) {
	if v := t.Field(name); v.Kind() == lua.KindString {
		return v.Text()
	}
	return "", false
}

// typedScalar writes a table such as {ok=...}, and reports whether t is one.
func (w *replyWriter) typedScalar(t *lua.Table) bool {
	verbatim := t.Field("verbatim_string").Table()
	format, hasFormat := stringField(verbatim, "format")
	if text, ok := stringField(t, "err"); ok {
		w.errorLine(lua.CString(text))
	} else if text, ok := stringField(t, "ok"); ok {
		w.out = reply.Simple(w.out, lua.CString(text))
	} else if v := t.Field("double"); v.Kind() == lua.KindNumber {
		w.out = reply.Double(w.out, w.resp3, v.Float())
	} else if text, ok := stringField(t, "big_number"); ok {
		w.out = reply.BigNumber(w.out, w.resp3, strings.NewReplacer("\r", " ", "\n", " ").Replace(text))
	} else if text, ok := stringField(verbatim, "string"); ok && hasFormat {
		w.out = reply.Verbatim(w.out, w.resp3, (lua.CString(format) + "   ")[:3], []byte(text))
	} else {
		return false
	}
	return true
}

func countEntries(t *lua.Table) (n int) {
	for key, _ := t.Next(lua.Value{}); !key.IsNil(); key, _ = t.Next(key) {
		n++
	}
	return n
}

func (w *replyWriter) aggregate(t *lua.Table, depth int) {
	if pairs := t.Field("map").Table(); pairs != nil {
		w.out = reply.Map(w.out, w.resp3, countEntries(pairs))
		for key, v := pairs.Next(lua.Value{}); !key.IsNil(); key, v = pairs.Next(key) {
			w.value(key, depth)
			w.value(v, depth)
		}
		return
	}
	if members := t.Field("set").Table(); members != nil {
		w.out = reply.Set(w.out, w.resp3, countEntries(members))
		for key, _ := members.Next(lua.Value{}); !key.IsNil(); key, _ = members.Next(key) {
			w.value(key, depth)
		}
		return
	}
	n := 0
	for ; !t.At(n + 1).IsNil(); n++ {
		w.box.Work(1)
	}
	w.out = reply.Array(w.out, n)
	for i := range n {
		w.value(t.At(i+1), depth)
	}
}
