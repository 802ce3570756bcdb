package cluster

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
)

// assign gives each partition a member, so that their shares differ by at most one. Pairs are taken by a
// score that only their names decide, so every member works out the same, and a change of members moves few.
func assign(duty string, partitions int, members []string) []string {
	type pair struct {
		score     uint64
		partition int
		member    string
	}
	owners := make([]string, partitions)
	if len(members) == 0 {
		return owners
	}
	var pairs []pair
	for p := range partitions {
		for _, m := range members {
			sum := sha256.Sum256(fmt.Appendf(nil, "%s\x00%d\x00%s", duty, p, m))
			pairs = append(pairs, pair{binary.BigEndian.Uint64(sum[:]), p, m})
		}
	}
	slices.SortFunc(pairs, func(a, b pair) int { return cmp.Compare(a.score, b.score) })
	share, spare := partitions/len(members), partitions%len(members)
	taken := map[string]int{}
	for _, p := range pairs {
		if has := taken[p.member]; owners[p.partition] == "" && (has < share || has == share && spare > 0) {
			owners[p.partition], taken[p.member] = p.member, has+1
			if has == share {
				spare--
			}
		}
	}
	return owners
}
