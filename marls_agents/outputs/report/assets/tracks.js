// The maps of a plan in continuous time: its tracks, and the ground that they miss.

const MISSED = "#e4602b";

class TrackMaps extends PlanMaps {
  ground(view) {
    super.ground(view);
    if (!this.map.fence) return;
    view.pen.setLineDash([8, 5]);
    view.outline(this.map.theme.zone, 1.5, 1, view.rings(this.map.fence));
    view.pen.setLineDash([]);
  }

  // Legs that lie ahead are faint, and those that cover nothing are dashed.
  routes(view) {
    const { tracks, times, covers, colours, horizon } = this.map;
    const now = (this.step / (horizon - 1)) * 65535;
    const corner = (at) => [tracks[2 * at], tracks[2 * at + 1]];
    const here = colours.map((_, agent) => this.path(agent, 0)[0]);
    const width = Math.min(Math.max((view.width * view.zoom) / 20 / Math.sqrt(times.length), 0.7), 2);
    this.ground(view);
    let first = 0;
    for (const [agent, count] of tracks.parts) {
      for (let at = first + 1; at < first + count; at++) {
        const [from, to] = [corner(at - 1), corner(at)];
        const share = now >= times[at] ? 1 : (now - times[at - 1]) / (times[at] - times[at - 1]);
        view.pen.setLineDash(covers[at] ? [] : [3, 4]);
        if (share < 1) view.line([from, to], colours[agent], width, 0.25 * this.strength(agent));
        if (!(share > 0)) continue;
        here[agent] = share < 1 ? from.map((value, axis) => value + share * (to[axis] - value)) : to;
        view.line([from, here[agent]], colours[agent], width, this.strength(agent));
        if (covers[at]) view.arrows([from, here[agent]], colours[agent], width, this.strength(agent));
      }
      first += count;
    }
    view.pen.setLineDash([]);
    this.markers(view, here, 0.8);
    if (this.map.meetings) this.meetings(view, 0);
  }

  gaps(view) {
    this.ground(view);
    if (!this.map.gaps) return;
    const gaps = view.rings(this.map.gaps);
    view.fill(MISSED).fill(gaps, "evenodd");
    view.outline(MISSED, 2, 1, gaps);
  }
}
