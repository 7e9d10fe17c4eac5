package catalogue

import (
	"strings"
	"testing"

	"github.com/durafs/durafs/internal/treepath"
	"github.com/durafs/durafs/remote/bridge/internal/otm"
)

const (
	oneRecord = `{"durafs_bridge_catalogue":1,"records":1}` + "\n"
	preserved = `"stamp":"20260301T101500.000000001Z","state":"preserved","name":{"id":"x"}`
)

var badExports = map[string]string{
	"\n \n":                                "empty",
	oneRecord:                              "cut or edited",
	`{"durafs_bridge_catalogue":2}`:        "upgrade durafs",
	`{"path":"a"}`:                         "no export",
	"photo.tif":                            `line 1: "photo.tif" is no file ID`,
	oneRecord + `{"path":"a",`:             "line 2",
	oneRecord + `{"path":"../a"}`:          "no valid path",
	oneRecord + `{"path":"a%00"}`:          "no valid path",
	oneRecord + `{` + preserved + `}`:      "no valid path",
	oneRecord + `{"path":"a","stamp":"1"}`: "not described",
	oneRecord + `{"path":"a","size":-1,` + preserved + `}`:                                  "not described",
	oneRecord + `{"path":"a","digests":[{"algorithm":"md5","hex":"00"}],` + preserved + `}`: "malformed checksum",
}

func TestBadExportIsRefused(t *testing.T) {
	for text, want := range badExports {
		if _, err := ParseExport(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", text, err, want)
		}
	}
}

func FuzzImportStartsNoWork(f *testing.F) {
	for text := range badExports {
		f.Add(text)
	}
	f.Add(oneRecord + `{"path":"a","purge":true,"blob":"../x","job":"j",` + preserved + `}`)
	f.Add("20260301T101500.000000001Z_3_a~2Fb")
	f.Fuzz(func(t *testing.T, text string) {
		records, _ := ParseExport(text)
		for _, r := range records {
			if r.Unsafe() || r.Purge || r.Blob+r.Job != "" || !treepath.Valid(r.Path) {
				t.Errorf("%q gives %+v", text, r)
			}
		}
	})
}

func FuzzForeignNamesGetTheirOwnPaths(f *testing.F) {
	f.Add("g", "", "..//%", "%2E%2E/%/%25")
	f.Add("a/b", ".", strings.Repeat("é", 200), strings.Repeat("é", 201))
	f.Fuzz(func(t *testing.T, group, version, first, second string) {
		a := FromBridge(otm.File{Name: otm.Name{Group: group, Version: version, ID: first}})
		b := FromBridge(otm.File{Name: otm.Name{Group: group, Version: version, ID: second}})
		if !treepath.Valid(a.Path) || (a.Key() == b.Key()) != (first == second) {
			t.Errorf("%q and %q lie at %q and %q", first, second, a.Path, b.Path)
		}
	})
}
