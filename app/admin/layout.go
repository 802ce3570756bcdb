package admin

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/fxkit/fxkit/app/internal/drawing"
	"github.com/fxkit/fxkit/fxregistry/service"
)

const (
	boxWidth, boxHeight = 150, 34
	stepX, stepY        = 162, 42
	layerGap            = 22
	perRow              = 7
	longestLabel        = 20
	// crowd is the number of dashed arrows at one service above which they show only when it is pointed at.
	crowd = 6
)

// picture is the graph from the top down: a service stands below all that it waits for.
type picture struct {
	Width, Height int
	Boxes         []box
	Lines         []line
}

type box struct {
	serviceView
	Label string
	X, Y  int
}

type line struct {
	drawing.Arrow
	Path    string
	Crowded bool
}

func draw(all []service.Status, views []serviceView) picture {
	arrows := drawing.Arrows(all)
	above, dashes := make([][]int, len(all)), make([]int, len(all))
	for _, a := range arrows {
		above[a.From] = append(above[a.From], a.To)
		if a.Dashed {
			dashes[a.From]++
			dashes[a.To]++
		}
	}
	p := picture{Width: perRow*stepX - (stepX - boxWidth), Boxes: make([]box, len(all))}
	for _, layer := range layers(above) {
		// Each goes below the middle of what it waits for, which spares crossings.
		middle := func(i int) (x int) {
			for _, j := range above[i] {
				x += p.Boxes[j].X / len(above[i])
			}
			return x
		}
		slices.SortStableFunc(layer, func(a, b int) int { return cmp.Compare(middle(a), middle(b)) })
		for row := range slices.Chunk(layer, perRow) {
			for k, i := range row {
				p.Boxes[i] = box{views[i], shorten(all[i].Name), (perRow-len(row))*stepX/2 + k*stepX, p.Height}
			}
			p.Height += stepY
		}
		p.Height += layerGap
	}
	p.Height -= layerGap
	for _, a := range arrows {
		from, to := p.Boxes[a.From], p.Boxes[a.To]
		x1, y1, x2, y2 := from.X+boxWidth/2, from.Y, to.X+boxWidth/2, to.Y+boxHeight
		path := fmt.Sprintf("M%d %d C%d %d %d %[4]d %[5]d %d", x1, y1, x1, (y1+y2)/2, x2, y2)
		p.Lines = append(p.Lines, line{a, path, a.Dashed && max(dashes[a.From], dashes[a.To]) > crowd})
	}
	return p
}

// layers relies on each service coming after those that it waits for.
func layers(above [][]int) (all [][]int) {
	depth := make([]int, len(above))
	for i := range above {
		for _, j := range above[i] {
			depth[i] = max(depth[i], depth[j]+1)
		}
		if depth[i] == len(all) {
			all = append(all, nil)
		}
		all[depth[i]] = append(all[depth[i]], i)
	}
	return all
}

// shorten keeps both ends, since names often differ only in their last characters.
func shorten(name string) string {
	r := []rune(name)
	if len(r) <= longestLabel {
		return name
	}
	return string(r[:longestLabel/2-1]) + "…" + string(r[len(r)-longestLabel/2:])
}
