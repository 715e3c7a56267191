package importexport

import (
	"fmt"

	"github.com/sekisho/sekisho/internal/kube"
	commonv1 "github.com/sekisho/sekisho/proto/sekisho/common/v1"
	issuerv1 "github.com/sekisho/sekisho/proto/sekisho/tokenissuer/v1"
)

// Count is what became of one kind's records.
type Count struct {
	Stored, Present, Skipped, Refused int
}

// Tally is what became of the input.
type Tally struct {
	// Kinds has a count for each of users, identities, groups and oauthclients, in that order.
	Kinds []KindCount
	// Problems counts refused records, those of no known kind too, and members left out of groups.
	Problems int
}

// KindCount is a Count with its kind's plural name.
type KindCount struct {
	Name string
	Count
}

func (im *importer) count(kind string) *Count {
	if im.counts[kind] == nil {
		im.counts[kind] = &Count{}
	}
	return im.counts[kind]
}

func (im *importer) tally() Tally {
	tally := Tally{Problems: im.problems}
	for _, kind := range kinds {
		tally.Kinds = append(tally.Kinds, KindCount{kind.Plural, *im.count(kind.Kind)})
	}
	return tally
}

func (im *importer) note(r *record, text string) {
	im.Report(fmt.Sprintf("note: %s: %s", r, text))
}

func (im *importer) skip(r *record, why string) {
	im.count(r.kind).Skipped++
	im.Report(fmt.Sprintf("skipped: %s: %s", r, why))
}

// leaveOut reports a problem with a part of a record.
func (im *importer) leaveOut(r *record, why string) {
	im.problems++
	im.Report(fmt.Sprintf("refused: %s: %s", r, why))
}

func (im *importer) refuse(r *record, why string) {
	im.count(r.kind).Refused++
	im.leaveOut(r, why)
	if r.kind == kube.Users.Kind {
		im.refusedUsers[r.name] = true
	}
}

// settle takes the server's answer for a whole record.
func (im *importer) settle(r *record, result *commonv1.ImportResult) {
	switch result.GetOutcome() {
	case commonv1.ImportOutcome_IMPORT_OUTCOME_STORED:
		im.count(r.kind).Stored++
		if client, _ := r.resource().(*issuerv1.Client); client.GetConfidential() && len(client.GetSecrets()) == 0 {
			im.note(r, "an export holds no secrets, so it cannot authenticate until it is given one")
		}
	case commonv1.ImportOutcome_IMPORT_OUTCOME_PRESENT:
		im.count(r.kind).Present++
	case commonv1.ImportOutcome_IMPORT_OUTCOME_SKIPPED:
		im.skip(r, result.GetMessage())
	default:
		im.refuse(r, result.GetMessage())
	}
}
