/*
Package script plays plain-text scripts against a server, and records the
replies of a real Redis into them.

To add tests, write the commands, one to a line, and let Redis fill in the rest:

	go test ./compat_test -run TestScripts/strings -record

# Cases and steps

A line that starts with === opens a case. Each case runs once in RESP2 and once
in RESP3, on new connections and after FLUSHALL. Whatever else it changes, such
as a setting, it must put back. Lines that start with # are comments.

	=== a title
	SET k "two words\x00" => +OK
	TTL k ~> 95..100
	HGETALL h => ["f" "v"]
	  resp3 => %["f" "v"]

After => stands a recorded reply, which recording rewrites. After ~> stands a
hand-written pattern, which recording checks and keeps. The indented resp3 line
appears where RESP3 differs by more than null for nil.

An argument is a bare word, a Go string in double quotes or backquotes, "ab"*100
for a repeated string, or $name for a captured reply. These may come before the
command:

	name:         use the connection of that name, opened when first used
	@send         do not wait for the reply
	@recv         send nothing and read one reply or push
	@raw          send the arguments' bytes as they are
	@until        repeat the command until its reply fits the ~> pattern
	@unordered    sort the reply's items first; @unordered=1 sorts one level down, as for SCAN
	@pairs        the same, for a flat list of fields and values
	@shape        record only types and lengths

# Replies and patterns

	"bulk"  12  +OK  -ERR to the end of the line  -"ERR inside an array"
	nil  nil-array  null  ,1.5  #t  (123  ="txt:verbatim"
	[array]  %[key value]  ~[set]  >[push]
	closed        the server hung up
	1..10         an integer in that range
	/regexp/      a string, error or number with a match; write \/ for a slash
	<int> <bulk> <double> <any>
	$name         anything, captured for later arguments; once captured, the same again
	...           any further items of an aggregate

# Intended differences

Each has a name that docs/compatibility.md lists. A copse line replaces the
expectation for Copse alone, in both protocols unless a copse3 line follows:

	ZSCORE z m => "0.10000000000000001"
	  resp3 => ,0.10000000000000001
	  copse(shortest-doubles) ~> "0.1"
	  copse3(shortest-doubles) ~> ,0.1

A title may end with options. With @copse(name) the case is never sent to Redis,
and all its expectations are hand-written. With @resp2 or @resp3 it runs in that
protocol only.
*/
package script
