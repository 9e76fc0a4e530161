package chart

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"github.com/copsedb/copse/internal/bench/compare"
)

func TestChartsAreWellFormed(t *testing.T) {
	const name = "a < b & c"
	files, err := Draw(compare.Report{
		Rows:   []compare.Row{{Case: "writes-5", Name: name}},
		Series: []compare.Series{{Name: "failover", Lines: []compare.Line{{Name: name, Points: []compare.Point{{}}}}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range []string{"speed.svg", "failover.svg"} {
		var svg struct {
			Texts []string `xml:"text"`
		}
		err := xml.Unmarshal([]byte(files[file]), &svg)
		if err != nil || !slices.Contains(svg.Texts, name) || strings.Contains(files[file], "NaN") {
			t.Errorf("%s: %v in\n%s", file, err, files[file])
		}
	}
}

func TestAReportCannotChooseAPath(t *testing.T) {
	if files, err := Draw(compare.Report{Series: []compare.Series{{Name: "../elsewhere"}}}); err == nil {
		t.Errorf("got %v", files)
	}
}
