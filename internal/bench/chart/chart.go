// Package chart draws a comparison's report as SVG.
package chart

import (
	"errors"
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/copsedb/copse/internal/bench/compare"
)

const (
	width  = 860
	ink    = "#222222"
	faint  = "#dddddd"
	blue   = "#3b7dbf"
	orange = "#d9822b"
)

// Draw returns a chart by file name for each set of cases and each series.
func Draw(report compare.Report) (map[string]string, error) {
	known := map[string]compare.Case{}
	for _, c := range compare.Cases() {
		known[c.Name] = c
	}
	sets := map[string][]compare.Row{}
	for _, row := range report.Rows {
		c, ok := known[row.Case]
		if !ok {
			return nil, fmt.Errorf("the report has an unknown case %q", row.Case)
		}
		if row.Against == "" {
			sets[c.Set] = append(sets[c.Set], row)
		}
	}
	files := map[string]string{}
	for set, rows := range sets {
		files[set+".svg"] = bars(report, rows)
	}
	for _, series := range report.Series {
		if _, ok := known[series.Name]; !ok {
			return nil, fmt.Errorf("the report has an unknown series %q", series.Name)
		}
		files[series.Name+".svg"] = lines(series)
	}
	if len(files) == 0 {
		return nil, errors.New("the report has nothing to draw")
	}
	return files, nil
}

type canvas struct{ strings.Builder }

func newCanvas(height float64, title, subtitle string) *canvas {
	c := new(canvas)
	fmt.Fprintf(&c.Builder, `<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]v" viewBox="0 0 %[1]d %[2]v" font-family="sans-serif" font-size="12">`+"\n", width, height)
	fmt.Fprintf(&c.Builder, "<title>%s</title>\n", html.EscapeString(title))
	c.box(0, 0, width, height, "#ffffff")
	fmt.Fprintf(&c.Builder, `<text x="16" y="26" font-size="16" fill="%s">%s</text>`+"\n", ink, html.EscapeString(title))
	c.text(16, 46, "start", subtitle)
	return c
}

func (c *canvas) finish() string { return c.String() + "</svg>\n" }

func (c *canvas) text(x, y float64, anchor, words string) {
	fmt.Fprintf(&c.Builder, `<text x="%.1f" y="%.1f" text-anchor="%s" fill="%s">%s</text>`+"\n", x, y, anchor, ink, html.EscapeString(words))
}

func (c *canvas) box(x, y, w, h float64, color string) {
	fmt.Fprintf(&c.Builder, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"/>`+"\n", x, y, w, h, color)
}

// ticks returns round numbers from zero to at least most.
func ticks(most, finest float64) []float64 {
	most = min(max(most, finest), 1e15)
	step := math.Pow(10, math.Floor(math.Log10(most/8)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if most/(step*factor) <= 8 {
			step *= factor
			break
		}
	}
	step = max(step, finest)
	values := []float64{0}
	for i := 1.0; values[len(values)-1] < most; i++ {
		values = append(values, i*step)
	}
	return values
}

func label(value float64) string {
	if value >= 1000 {
		return strconv.FormatFloat(value/1000, 'g', 5, 64) + "k"
	}
	return strconv.FormatFloat(value, 'g', 4, 64)
}

func bars(report compare.Report, rows []compare.Row) string {
	const left, right, top, pitch = 330.0, width - 130.0, 76.0, 26.0
	bottom, most := top+pitch*float64(len(rows)), 1.0
	for _, row := range rows {
		most = max(most, row.Ratio.Max)
	}
	c := newCanvas(bottom+56, fmt.Sprintf("%s as a ratio to %s", report.Subject, report.Reference), report.Conditions())
	axis := ticks(most, 0.1)
	x := func(ratio float64) float64 { return left + (right-left)*max(ratio, 0)/slices.Max(axis) }
	for _, tick := range axis {
		c.box(x(tick), top, 1, bottom-top, faint)
		c.text(x(tick), bottom+16, "middle", label(tick)+"x")
	}
	for i, row := range rows {
		y, color := top+pitch*(float64(i)+0.5), orange
		if row.HigherIsBetter() {
			color = blue
		}
		c.text(left-10, y+4, "end", row.Name)
		c.box(left, y-8, x(row.Ratio.Median)-left, 16, color)
		c.box(x(row.Ratio.Min), y-0.75, x(row.Ratio.Max)-x(row.Ratio.Min), 1.5, ink)
		c.text(right+12, y+4, "start", fmt.Sprintf("%.2fx", row.Ratio.Median))
		if row.Met != nil && !*row.Met {
			c.text(right+62, y+4, "start", "missed")
		}
	}
	c.box(x(1), top-6, 1, bottom-top+6, ink)
	c.text(x(1), top-10, "middle", report.Reference)
	c.box(16, bottom+33, 10, 10, blue)
	c.text(32, bottom+42, "start", "higher is better")
	c.box(156, bottom+33, 10, 10, orange)
	c.text(172, bottom+42, "start", "lower is better")
	c.text(width-16, bottom+42, "end", "bar: median of the rounds; line: lowest to highest")
	return c.finish()
}

func lines(series compare.Series) string {
	const left, right, top, bottom = 64.0, width - 130.0, 88.0, 340.0
	var mostX, mostY float64
	finestX := 1.0
	for _, line := range series.Lines {
		for _, p := range line.Points {
			mostX, mostY = max(mostX, p.X), max(mostY, p.Y)
			if p.X != math.Trunc(p.X) {
				finestX = 0.01
			}
		}
	}
	xAxis, yAxis := ticks(mostX, finestX), ticks(mostY, 1)
	x := func(value float64) float64 { return left + (right-left)*value/slices.Max(xAxis) }
	y := func(value float64) float64 { return bottom - (bottom-top)*value/slices.Max(yAxis) }
	c := newCanvas(bottom+52, series.Title, series.Note)
	c.text(16, top-14, "start", series.Y)
	c.text((left+right)/2, bottom+40, "middle", series.X)
	for _, tick := range yAxis {
		c.box(left, y(tick), right-left, 1, faint)
		c.text(left-8, y(tick)+4, "end", label(tick))
	}
	for _, tick := range xAxis {
		c.text(x(tick), bottom+20, "middle", label(tick))
	}
	if mark := series.Mark; mark != nil {
		c.box(x(mark.X), top-8, 1, bottom-top+8, ink)
		c.text(x(mark.X), top-14, "middle", mark.Label)
	}
	for i, line := range series.Lines {
		color := []string{blue, orange, ink}[i%3]
		var points []string
		for _, p := range line.Points {
			points = append(points, fmt.Sprintf("%.1f,%.1f", x(p.X), y(p.Y)))
			if len(line.Points) <= 10 {
				c.box(x(p.X)-3, y(p.Y)-3, 6, 6, color)
			}
		}
		fmt.Fprintf(&c.Builder, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2"/>`+"\n", strings.Join(points, " "), color)
		c.box(right+16, top+20*float64(i), 10, 10, color)
		c.text(right+32, top+20*float64(i)+9, "start", line.Name)
	}
	return c.finish()
}
