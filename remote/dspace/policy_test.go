package dspace

import (
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/durafs/durafs/remote"
)

var (
	someSubjects = []subject{{"group", "all", true}, {"group", "staff", false}, {"eperson", "donor", false}}
	someDays     = []string{"2020-01-01", "2021-01-01", "2022-01-01", "2023-01-01"}
)

func randomPolicies(random *rand.Rand) (list policies) {
	day := func() string { return append([]string{"", ""}, someDays...)[random.IntN(6)] }
	for range random.IntN(4) {
		list = append(list, policy{grant: grant{someSubjects[random.IntN(3)], readAction, day(), day()}})
	}
	return list
}

func admits(list policies, reader subject, day string) bool {
	return slices.ContainsFunc(list, func(p policy) bool {
		return (p.to.everybody || p.to == reader) && p.start <= day && (p.end == "" || day <= p.end)
	})
}

func TestPoliciesIntersectAndCoverExactly(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 8))
	for range 5000 {
		a, b := randomPolicies(random), randomPolicies(random)
		both, covered := a.intersect(b), a.cover(b...)
		for _, reader := range someSubjects {
			for _, day := range someDays {
				inA, inB := admits(a, reader, day), admits(b, reader, day)
				if admits(both, reader, day) != (inA && inB) || covered && inB && !inA {
					t.Fatalf("%v on %s: %v and %v give %v; covered: %v", reader, day, a, b, both, covered)
				}
			}
		}
	}
}

func FuzzShield(f *testing.F) {
	f.Add("TYPE_INHERITED", "2030-01-01", `the "donor's" wish`, true)
	f.Add("", "", shieldPrefix+shieldVersion+"{", false)
	f.Fuzz(func(t *testing.T, kind, start, description string, inheritsCustom bool) {
		valid := func(text string) string { return string([]rune(text)) }
		p := policy{grant: grant{someSubjects[0], readAction, valid(start), ""}, kind: valid(kind), description: valid(description)}
		if _, err := unshielded(policies{p}); err != nil && !isShield(p) {
			t.Error(err)
		}
		restored, err := unshielded(policies{shielding(p, inheritsCustom), {description: original{}.note()}})
		if err != nil || !slices.Equal(restored, policies{p}) {
			t.Errorf("%v comes back as %v, %v", p, restored, err)
		}
	})
}

func TestANewerShieldIsRefused(t *testing.T) {
	if _, err := unshielded(policies{{description: shieldPrefix + "2 {}"}}); !errors.Is(err, remote.ErrRefused) {
		t.Errorf("got %v", err)
	}
}
