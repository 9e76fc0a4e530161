package commandgen

import (
	_ "embed"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// A form is a piece of a line of grammar.txt: a word, or a bracket
// with its alternatives.
type form struct {
	word    string
	choices [][]form
}

// A family is the lines about one data type, the likelier ones repeated.
type family struct {
	name  string
	lines [][]form
}

//go:embed grammar.txt
var grammarText string

var grammar = sync.OnceValue(parseGrammar)

func parseGrammar() (families []family) {
	for line := range strings.Lines(grammarText) {
		words, weight := strings.Fields(line), 1
		switch {
		case len(words) == 0 || words[0] == "#":
			continue
		case words[0] == "===":
			families = append(families, family{name: words[1]})
			continue
		case words[0][0] == '*':
			weight, _ = strconv.Atoi(words[0][1:])
			words = words[1:]
		}
		choices, rest := parseChoices(words)
		if len(choices) != 1 || len(rest) != 0 || weight == 0 {
			panic("malformed line in the grammar: " + line)
		}
		f := &families[len(families)-1]
		f.lines = append(f.lines, slices.Repeat(choices, weight)...)
	}
	return families
}

// parseChoices reads up to a closing bracket, which rest begins with.
func parseChoices(words []string) (choices [][]form, rest []string) {
	var forms []form
	for ; len(words) > 0; words = words[1:] {
		switch f := (form{word: words[0]}); f.word {
		case ")", "]", "}", "}}":
			return append(choices, forms), words
		case "|":
			choices, forms = append(choices, forms), nil
		case "(", "[", "{", "{{", "#{":
			if f.choices, words = parseChoices(words[1:]); len(words) == 0 {
				return nil, nil
			}
			forms = append(forms, f)
		default:
			forms = append(forms, f)
		}
	}
	return append(choices, forms), nil
}

// expand appends one random reading of the forms to the last of the commands.
func (g *Generator) expand(commands [][]string, forms []form) [][]string {
	for _, f := range forms {
		last, times := &commands[len(commands)-1], 1
		switch f.word {
		case ";":
			commands, times = append(commands, nil), 0
		case "(":
		case "[":
			times = g.IntN(2)
		case "{":
			times = 1 + g.IntN(3)
		case "{{":
			times = pick(g, 20, 20, 60, 127, 128, 129, 300, 510) // Redis 7.2 never packs more than 512 at once
		case "#{":
			times = 1 + g.IntN(3)
			*last = append(*last, strconv.Itoa(times))
		default:
			*last, times = append(*last, g.word(f.word)), 0
		}
		for range times {
			commands = g.expand(commands, pick(g, f.choices...))
		}
	}
	return commands
}
