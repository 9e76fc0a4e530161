package commandgen

import (
	"fmt"
	"strconv"
	"strings"
)

func pick[T any](g *Generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// OneIn is true with a chance of one in n.
func (g *Generator) OneIn(n int) bool { return g.IntN(n) == 0 }

// word gives a value for a word of the grammar. Pools are small, so that
// commands meet what others stored.
func (g *Generator) word(name string) string {
	switch name {
	case "key":
		if g.OneIn(12) {
			return g.anyKey()
		}
		return g.family.name + strconv.Itoa(g.IntN(3))
	case "left", "right", "counted", "level", "places":
		return name
	case "db":
		return pick(g, "0", "0", "1", "1", "15", "16")
	case "pattern":
		return pick(g, "*", "*1", "?", "[a-c]*", "[^a]*", "s*s?", "u1*", `\a`, "[", "*a*a*a*b", "")
	case "weight":
		return "w" + g.word("digit")
	case "lookup":
		return pick(g, "w*", "w*", "w*->F", "#", "nosort", "sorts*", "w*->", "*")
	case "member", "unique", "value", "text":
		return g.text(name)
	case "group", "consumer", "fresh", "id", "edge", "idle":
		return g.streamWord(name)
	case "longitude", "latitude", "distance", "unit":
		return g.geoWord(name)
	}
	if name[0] < 'a' || name[0] > 'z' {
		return name
	}
	return g.number(name)
}

func (g *Generator) anyKey() string {
	return pick(g, g.families...).name + strconv.Itoa(g.IntN(3))
}

func (g *Generator) text(name string) string {
	switch {
	case name == "unique":
		return "u" + strconv.Itoa(g.IntN(1500))
	case name == "text":
		letters := make([]byte, g.IntN(20))
		for i := range letters {
			letters[i] = "abc"[g.IntN(3)]
		}
		return string(letters)
	case g.OneIn(40): // around the sizes at which a value changes form
		return strings.Repeat("x", pick(g, 44, 45, 63, 64, 65, 127, 128, 513))
	case name == "value" && g.OneIn(60):
		return strings.Repeat("y", pick(g, 1020, 4090, 4100, 8200))
	case name == "value" && g.OneIn(2):
		return g.number(pick(g, "int", "float"))
	case g.OneIn(8):
		return g.text("unique")
	}
	return pick(g, "a", "b", "c", "d", "e", "aa", "B", "", "1", "2", "-3", "07", "\xff\x00z", "a b\r\n")
}

func (g *Generator) number(name string) string {
	switch name {
	case "digit":
		return strconv.Itoa(g.IntN(10))
	case "number":
		return strconv.Itoa(g.IntN(1200) - 200)
	case "int":
		switch g.IntN(12) {
		case 0:
			return g.extremeInt()
		case 1:
			return g.number("number")
		}
		return strconv.Itoa(g.IntN(12) - 3)
	case "float":
		switch g.IntN(12) {
		case 0:
			return g.extremeFloat()
		case 1, 2, 3:
			return strconv.FormatFloat(float64(g.IntN(2000)-500)/100, 'f', -1, 64)
		}
		return strconv.Itoa(g.IntN(12) - 3)
	case "bound":
		return pick(g, "", "", "(") + pick(g, "-inf", "+inf", g.number("float"), g.number("float"), g.number("float"))
	case "lex":
		return pick(g, "-", "+", "["+g.text("member"), "["+g.text("member"), "("+g.text("member"))
	case "offset":
		return pick(g, g.number("int"), g.number("digit"), g.number("number"), pick(g, "4095", "33000", "63", "64"))
	case "bit":
		return pick(g, "", "", "#") + pick(g, g.number("int"), g.number("number"))
	case "width":
		return pick(g, "i", "u") + strconv.Itoa(pick(g, 1, 8, 32, 63, 64, g.IntN(66), g.IntN(66)))
	case "timeout":
		return pick(g, "0", "0.01", "1", g.number("float"))
	case "ttl":
		return pick(g, "10000000", "20000000", "300000000", "10000000", "0", "-1", g.extremeInt())
	case "seconds":
		return pick(g, "9000000000", "9000000001", "9900000000", "9000000000", "1", "0", g.extremeInt())
	case "millis":
		return pick(g, "9000000000000", "9000000000499", "9000000000500", "9900000000000", "1", "-1", g.extremeInt())
	}
	panic("the grammar has the unknown word " + name)
}

func (g *Generator) extremeInt() string {
	return pick(g, "9223372036854775807", "9223372036854775806", "-9223372036854775808", "-9223372036854775807",
		"9223372036854775808", "18446744073709551615", "4611686018427387904", "-4611686018427387904",
		"9223372036854775", "4294967296", "4294967295", "2147483648", "2147483647", "-2147483648", "-2147483649",
		"32767", "32768", "-32769", "255", "128", "-129", "+1", "01", "-0", " 1", "1 ", "1.0", "")
}

func (g *Generator) extremeFloat() string {
	return pick(g, "inf", "-inf", "+inf", "Infinity", "nan", "-0", "0.0", "1e308", "-1e308", "1.7976931348623157e308",
		"1e309", "5e-324", "1e-400", "1e17", "1e21", "1e-5", "9007199254740993", "4503599627370497.5", "0.1",
		"3.0e3", ".5", "5.", "0x10", "0x1p-2", "1e", "1_0", " 1", "1 ", "", "1e5000", "9223372036854775807")
}

func (g *Generator) streamWord(name string) string {
	switch name {
	case "group":
		return pick(g, "g", "g", "g", "h")
	case "consumer":
		return pick(g, "ann", "bob", "")
	case "idle":
		return pick(g, "0", "0", "0", "-1", "1000000000", "9223372036854775807")
	case "fresh":
		g.clock += g.IntN(2)
		return fmt.Sprint(g.clock, pick(g, "-*", "-*", "-*", "-*", "-1", ""))
	case "edge":
		return pick(g, "-", "+", "-", "+", g.streamWord("id"), g.streamWord("id"), "("+g.streamWord("id"))
	}
	if g.OneIn(20) {
		const most = "18446744073709551615"
		return pick(g, "0", "0-0", "0-1", "0-*", most, most+"-"+most, most+"-*", "5-"+most, "18446744073709551616", "1-", "-1", "1-2-3", "+1", " 1")
	}
	return fmt.Sprint(max(0, g.clock-g.IntN(pick(g, 4, 15, 100))), pick(g, "", "-0", "-0", "-1"))
}

func (g *Generator) geoWord(name string) string {
	switch name {
	case "unit":
		return pick(g, "m", "km", "km", "KM", "mi", "ft")
	case "distance":
		return pick(g, "0", "1", "50", "200", "500.5", "3000", "30000", "200000", "1e9")
	}
	centre, spread := 40.0, 4.0
	if g.OneIn(4) {
		centre, spread = 0, 170.1
		if name == "longitude" {
			spread = 360
		}
	}
	return strconv.FormatFloat(centre+(g.Float64()-0.5)*spread, 'f', 6, 64)
}

// junk is an argument for any place.
func (g *Generator) junk() string {
	return pick(g, g.extremeInt(), g.extremeFloat(), g.number("int"), g.anyKey(), g.text("member"),
		pick(g, "NX", "XX", "GT", "COUNT", "LIMIT", "WITHSCORES", "REV", "GET", "MATCH", "LEFT", "(", "-", "+", "$", ">", "~"))
}
