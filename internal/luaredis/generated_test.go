package luaredis

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

var (
	generated = flag.Int("generated", 1500, "how many generated scripts to compare with redis-server")
	seed      = flag.Uint64("seed", 1, "the seed of the generated scripts")
)

// prelude makes everything about a value visible but its address.
const prelude = `local out = {}
local function show(v, depth)
  local kind = type(v)
  if kind == 'number' then return string.format('%.17g', v) end
  if kind == 'string' then return '"' .. v .. '"' end
  if kind ~= 'table' or depth > 3 then return kind == 'boolean' and tostring(v) or kind end
  local s = '{#' .. #v
  for k, x in pairs(v) do s = s .. ' ' .. show(k, depth + 1) .. '=' .. show(x, depth + 1) end
  return s .. '}'
end
local function p(...) for i = 1, select('#', ...) do out[#out + 1] = show(select(i, ...), 0) end return ... end
local function key(k) if type(k) == 'table' or type(k) == 'function' then return 'object' end return k end
local a, b, c, t = 1, 2.5, '3', {4, 5, x = 6}
local function f(x, ...) a = 7 return x, ... end
local m = setmetatable({}, {__add = f, __unm = f, __call = f, __concat = function() return 'cat' end, __index = function(_, k) return k end})
`

// grammar maps a symbol to its alternatives, separated by " | ". The first
// alternative must end the recursion. A symbol is written @X, and @*X repeats.
var grammar = map[byte]string{
	'T': `p(pcall(function(...) local d, e = 8, 9 @S @S @S p(a, b, c, d, e, t) return @E end, 1, nil, 3)) | p(pcall(function(...) local d, e = 8, 9 @S @S p(a, b, d, e) return @I, @I end, 1, 2)) | ` +
		`p(pcall(function() return @L end)) | p(pcall(function() return @L end)) | p(pcall(function() return @L end)) | ` +
		`local u = {@*Q} @*U @*U @*U p(u) p(pcall(cjson.encode, u)) p(cmsgpack.pack(u)) | p(loadstring([======[@*X]======], '=x')) | p(loadstring([======[@S @X @S]======], '=x'))`,
	'S': `p(@I) | p(@E, @E) | @V = @I | @V = @I | @V, @V = @E, @E | @V, @V, @V = f(@I, @I) | local a, d = @I; | if @E then @S else @S end | if @C then @S elseif @C then @S end | ` +
		`for i = @i, @i, 2 do p(i) @S end | for k, v in pairs({@*Q}) do p(k, v) if @C then break end end | do local b = @I t.g = function() b = b + 1 return b end @S end p(t.g()) | ` +
		`local n = 0 while n < 2 do n = n + 1 local d = n t[n] = function() return d end @S if @C then break end end p(t[1]()) | local r = 0 repeat local e = r r = r + 1 t.h = function() return e end @S until e == 1 or r > 1 p(t.h()) | ` +
		`p(pcall(function(...) @S error(@E, @i) end)) | local co = coroutine.wrap(function(...) p(coroutine.yield(@E)) @S return @E end) p(co(@E)) p(co(@E, @E)) | p(xpcall(function(...) @S return @E end, p))`,
	'V': `a | b | d | e | t.x | t[key(a)] | t[key(@I)] | c`,
	'I': `a | b | c | d | e | @i | @i | t.x | #t | (@I + @I) | @I - @I | @I * @I | @I / 4 | @I % 3 | - @I | f(@I) | (@C and @I or @I) | (@I .. 1) | @I` + "\n+\n" + `@I | a + f(@I)`,
	'C': `a < 3 | @I < @I | @I >= @I | @I == @I | @E ~= @E | not @E | (@C and @C) | (@C or @C) | not (@C or @E)`,
	'E': `a | @I | @I | @C | nil | false | @s | t | m | ... | (...) | {@E, @E} | {x = @E, [@i] = @E; f(@E, @E)} | @E and @E | @E or @E | @E .. @E | @E + @E | - @E | #(@E) | t.y.z | t` + "\n.y\n.z\n" + ` | m(@E) | m[@i] | (@E):len() | t:no(@E) | select(@i, ...) | (@E)() | @E <= @E | (function(...) return arg end)(@E, @E)`,
	'i': `1 | 0 | 2 | 3 | 5 | -1 | -2 | 7 | 4`,
	'n': `1 | @i | @i | 0.1 | -0.0 | 1e15 | 1e14 | 123456.789 | -2.5 | 2^31 | 2^53 | 2^63 | 2^64 | -2^31 | 1e-5 | 1e100 | 255 | 65536 | -129 | 1/0 | -1/0 | 0/0 | '12' | 1000 | 99.995 | 10`,
	's': `'abc' | '@*c' | '@*c@*c' | '' | 'hello (big) world' | @n`,
	'c': `a | a | b | c | A | 1 | 2 |   | ( | ) | . | % | - | ] | \0 | \200 | \n | " | /`,
	'p': `a | b | . | . | %a | %d | %s | %W | %p | %u | %x | %z | %c | [ab] | [^a] | [a-c%d] | []] | [%a-] | (@*p) | (@p@p) | () | @p* | @p+ | @p- | @p? | .- | .* | %b() | %f[%w] | %1 | ^ | $ | %. | @c | [@*c]`,
	'r': `'x' | '%0%0' | '<%1>' | '%2' | '%%' | '%' | f | {a = 1, b = false, c = {}} | string.upper | 5`,
	'F': `%@g@w@v | %@g@g@w@v | %@v | %@w@v`,
	'g': `- | + |   | # | 0`,
	'w': `5 | 12 | .0 | .3 | 8.2 | .14 | .20 | . | 1`,
	'v': `d | i | u | o | x | X | e | E | f | g | G | g | s | q | c | y`,
	'N': `1 | 0 | 9 | . | e | E | - | + | x | 0x | f | p |   | inf | nan | 10`,
	'J': `1 | -2.5e3 | "@*j" | "@*j" | true | null | [] | {} | [@J,@J, @J] | {"@j":@J,"@j@j" :@J} | [@J @Y] | @Y | @*N`,
	'j': `a | b | id | \\n | \\u00e9 | \\ud83d\\ude00 | \\ud83d | \\u0000 | \\/ | \\q | \127 | \200`,
	'Y': `, | : | } | [ | " | tru | +1 | 01 | -`,
	'D': `1 | @n | @s | true | {@D, @D} | {[@K] = @D, [@K] = @D, [@K] = @D} | {} | cjson.null | {@D, nil, @D}`,
	'K': `1 | @i | @i | 6 | 8 | 9 | 16 | 17 | 100 | 1.5 | 'x' | 'name' | '@*c' | 'a rather long key of more than thirty-two bytes@c' | true`,
	'Q': `1, | 2, | 3, | nil, | [@K] = 1, | [@K] = nil,`,
	'U': `u[@K] = 1 ; | u[@K] = 2 ; | u[@K] = nil ; | u[#u + 1] = 3 ; | table.insert(u, @i, 4) ; | p(table.remove(u)) ; | p(table.remove(u, @i)) ; | p(#u) ; | for i = 1, @i * 3 do u[i] = i end ;`,
	'B': `b | B | h | H | i | I3 | i2 | l | L | T | f | d | x | s | c2 | c0 | > | < | ! | !2 | i16`,
	'L': `string.find(@s, '@*p') | string.match(@s, '@*p', @i) | string.find(@s, '@*c', @i, true) | string.gsub(@s, '@*p', @r) | string.gsub(@s, '@p', @r, @i) | ` +
		`(function() for x, y in string.gmatch(@s, '@*p') do p(x, y) end end)() | string.format('@F', @n) | string.format('@F', @n) | string.format('@F @F', @s, @n) | ` +
		`string.sub(@s, @n, @n), string.byte(@s, @i, @i), string.rep(@s, @i), string.upper(@s), string.reverse(@s) | tonumber('@*N'), tonumber('@*N', 16), tonumber(@s, 36), @n .. '' | ` +
		`cjson.decode('@J') | cjson.decode('@J') | cjson.encode(@D) | cmsgpack.unpack(p(cmsgpack.pack(@D, @D))) | cmsgpack.unpack_limit(cmsgpack.pack(@D, @D):sub(@i), @i, @i) | ` +
		`struct.unpack('@*B', p(struct.pack('@*B', @n, @n, @s, @n))) | struct.size('@*B') | bit.@O(@n, @n) | math.@M(@n, @n) | (@n) ^ (@n), (@n) % (@n) | @s < @s | ` +
		`(function() local u = {} math.randomseed(@n) for i = 1, @i * 5 do u[i] = {math.random(4), i} end table.sort(u, function(x, y) return x[1] @< y[1] end) return u end)() | table.concat({@D, @s}, @s, @i) | unpack({@*Q})`,
	'<': `< | > | <=`,
	'O': `band | bor | bxor | bnot | tobit | lshift | rshift | arshift | rol | ror | bswap`,
	'M': `floor | ceil | abs | fmod | modf | frexp | ldexp | max | min | sqrt | pow | log | exp | deg | rad`,
	'X': `x  | = | ( | ) | { | } | [ | ] | , | ; | . | .. | ... | : | 1 | 0x | 1e | ' | "a" | \ | [[ | ]] | [= | -- | --[[ | ~ | ` + "\n" + ` |  end  |  local  |  function  |  return  |  break  |  for  |  in  |  do  |  if  |  then  |  until  |  not  | #`,
}

func expand(r *rand.Rand, out *strings.Builder, symbol byte, depth int) {
	alternatives := strings.Split(grammar[symbol], " | ")
	text := alternatives[0]
	if depth < 7 {
		text = alternatives[r.IntN(len(alternatives))]
	}
	for {
		literal, rest, found := strings.Cut(text, "@")
		if out.WriteString(literal); !found {
			return
		}
		times := 1
		if rest[0] == '*' {
			times, rest = r.IntN(6), rest[1:]
		}
		for range times {
			expand(r, out, rest[0], depth+1)
		}
		text = rest[1:]
	}
}

func TestGeneratedScripts(t *testing.T) {
	o, e := startOracle(t), New(Options{})
	address := regexp.MustCompile(`0x[0-9a-f]{8,}`)
	failures, compiled := 0, 0
	for i := range *generated {
		var body strings.Builder
		expand(rand.New(rand.NewPCG(*seed, uint64(i))), &body, 'T', 0)
		script := fmt.Sprintf("%s%s\nreturn table.concat(out, ' ')", prelude, &body)
		got, want := eval(e, Request{Host: &testHost{}}, script), o.do("EVAL", script, "0")
		if !strings.HasPrefix(want, "-ERR Error compiling") {
			compiled++
		}
		if address.ReplaceAllString(got, "") != address.ReplaceAllString(want, "") {
			t.Errorf("%s\n got %q\nwant %q", &body, got, want)
			if failures++; failures == 25 {
				t.FailNow()
			}
		}
	}
	if compiled < *generated*3/4 {
		t.Errorf("only %d of %d scripts compile", compiled, *generated)
	}
}
