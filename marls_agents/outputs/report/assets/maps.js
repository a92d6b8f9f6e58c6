// The three maps of a plan: its routes, a heat map, and what it leaves.

const OUT_OF_SIGHT = "#8d97a5";

const channels = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const mixed = (from, to, share) => from.map((value, index) => Math.round(value + share * (to[index] - value)));
const css = (colour) => `rgb(${colour})`;

// 256 colours along a ramp.
function shades(ramp) {
  return Array.from({ length: 256 }, (_, level) => {
    const place = (level / 255.001) * (ramp.length - 1);
    return mixed(channels(ramp[Math.floor(place)]), channels(ramp[Math.floor(place) + 1]), place % 1);
  });
}

// The index of the last of `steps` that is at most `step`.
const frameAt = (steps, step) => Math.max(steps.findLastIndex((each) => each <= step), 0);

function rowAt(table, step) {
  const start = frameAt(table.steps, step) * table.shape[1];
  return table.subarray(start, start + table.shape[1]);
}

// paint(put) calls put(column, row, colour) for each pixel that is not clear.
function picture(columns, rows, paint) {
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  const image = new ImageData(columns, rows);
  paint((column, row, colour) => {
    const at = 4 * (row * columns + column);
    image.data.set(colour, at);
    image.data[at + 3] = 255;
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

// The reverse of `_streets` in map_data.py, in cells from the corner of the box. Sums wrap at 16 bits.
function streetPath(streets) {
  const [path, count] = [new Path2D(), streets.length / 4];
  for (let at = 0, x = 0, y = 0; at < count; at++) {
    [x, y] = [(x + streets[at]) & 65535, (y + streets[count + at]) & 65535];
    path.moveTo(x, y);
    path.lineTo((x + streets[2 * count + at]) & 65535, (y + streets[3 * count + at]) & 65535);
  }
  return path;
}

class PlanMaps {
  constructor(map) {
    this.map = map;
    this.count = map.colours.length;
    this.step = map.horizon - 1;
    this.chosen = null;
    this.itemCount = map.items ? map.items.length / 2 : 0;
    this.streetPictures = new Map();
    if (map.streets) this.streetPath = streetPath(map.streets);
    if (map.walls) {
      const [rows, columns] = map.walls.size;
      const colour = channels(map.theme.wall);
      this.walls = picture(columns, rows, (put) => {
        for (let cell = 0; cell < rows * columns; cell++) {
          if (map.walls[cell >> 3] & (128 >> (cell & 7))) put(cell % columns, Math.floor(cell / columns), colour);
        }
      });
    }
  }

  // Where the action is, if that is a small part of a large map.
  focus() {
    const { box, routes, radii, serving } = this.map;
    const reach = Math.max(...(radii || [0]), 8);
    const ends = [0, 1].map((axis) => routes.filter((_, index) => index % 2 === axis).sort());
    const near = [ends[0][0] - reach, ends[1][0] - reach, ends[0].at(-1) + reach, ends[1].at(-1) + reach];
    const small = [0, 1].every((axis) => near[axis + 2] - near[axis] < 0.6 * (box[axis + 2] - box[axis]));
    return this.walls && !serving && small ? near : box;
  }

  // An agent's route up to the present, which may lie between steps; or with `run`, one random run's.
  path(agent, until, run = null) {
    const { routes, runs } = this.map;
    const [table, width] = run === null ? [routes, 1] : [runs, runs.shape[2]];
    const at = (frame) => {
      const index = 2 * ((frame * this.count + agent) * width + (run ?? 0));
      return [table[index], table[index + 1]];
    };
    const last = frameAt(routes.steps, until);
    const points = Array.from({ length: last + 1 }, (_, frame) => at(frame));
    if (last + 1 < routes.steps.length) {
      const share = (until - routes.steps[last]) / (routes.steps[last + 1] - routes.steps[last]);
      points.push(at(last + 1).map((value, axis) => points[last][axis] + share * (value - points[last][axis])));
    }
    return points.filter(([x, y], index) => !index || x !== points[index - 1][0] || y !== points[index - 1][1]);
  }

  strength(agent) {
    return this.chosen === null || this.chosen === agent ? 1 : 0.15;
  }

  markerRadius(view) {
    return Math.min(Math.max((view.width / 11) * Math.sqrt(view.zoom / this.count), 5), view.width < 420 ? 9.5 : 11.5);
  }

  // The radius of the heaviest item, such that the dots of `sizes` (0 to `top`) take a thirtieth of the map.
  dotRadius(view, sizes, top) {
    const area = sizes.reduce((sum, size) => sum + (size / top) ** 2, 0);
    const radius = Math.sqrt((view.extent[0] * view.extent[1] * view.scale ** 2) / 30 / Math.PI / Math.max(area, 1));
    return Math.min(Math.max(radius, 1.2), Math.max(this.markerRadius(view) * 0.8, this.walls ? Math.min(0.3 * view.scale, 20) : 0));
  }

  ground(view, colourOf = null) {
    const { box, theme, block, items, edges = [] } = this.map;
    const area = [view.x(box[0]), view.y(box[1]), view.extent[0] * view.scale, view.extent[1] * view.scale];
    view.fill("#f3f5f8").fillRect(...(this.walls ? area : [0, 0, view.width, view.height]));
    if (this.map.walled) {
      view.fill(theme.wall).fillRect(...area);
      view.fill("#f3f5f8").fill(view.rings(this.map.area), "evenodd");
    }
    view.pen.save();
    if (this.map.area) view.pen.clip(view.rings(this.map.area), "evenodd");
    if (colourOf) {
      const floor = picture(...view.extent.map((side) => Math.ceil(side / block)), (put) => {
        for (let item = 0; item < this.itemCount; item++) {
          put(Math.floor((items[2 * item] - box[0]) / block), Math.floor((items[2 * item + 1] - box[1]) / block), colourOf(item));
        }
      });
      view.tiles(floor, box, block, 1, this.map.smooth);
    }
    view.pen.restore();
    // Targets may lie on closed cells, so their heat shows through.
    if (this.walls) view.tiles(this.walls, this.map.walls.corner, this.map.walls.block, colourOf && !this.map.floor ? 0.6 : 1);
    if (this.streetPath) this.streets(view);
    for (let at = 0; at < edges.length; at += 4) view.line([edges.subarray(at, at + 2), edges.subarray(at + 2, at + 4)], theme.faint, 1, 0.7);
    if (this.map.area && !this.map.walled) view.outline(theme.area, 1.5, 1, view.rings(this.map.area));
    if (this.map.zones) {
      const zones = view.rings(this.map.zones);
      view.fill(theme.zone, 0.3).fill(zones, "evenodd");
      view.outline(theme.zone, 1.5, 1, zones);
    }
  }

  // The user's own polygons, each in the colour and the opacity that look(item) gives.
  shapes(view, look) {
    const { shapes } = this.map;
    let [path, at] = [new Path2D(), 0];
    shapes.sizes.forEach((size, ring) => {
      for (let corner = 0; corner < size; corner++, at += 2) path[corner ? "lineTo" : "moveTo"](view.x(shapes[at]), view.y(shapes[at + 1]));
      if (shapes.owners[ring + 1] === shapes.owners[ring]) return;
      view.fill(...look(shapes.owners[ring])).fill(path, "evenodd");
      view.outline("#ffffff", 0.6, 0.9, path);
      path = new Path2D();
    });
  }

  // A city is slow to stroke, so each view keeps its picture until it moves.
  streets(view) {
    const { box, streets, theme } = this.map;
    const key = `${[view.canvas.width, view.canvas.height, view.scale, view.centre]}`;
    if (this.streetPictures.get(view)?.key !== key) {
      const canvas = Object.assign(document.createElement("canvas"), { key, width: view.canvas.width, height: view.canvas.height });
      const [pen, side] = [canvas.getContext("2d"), streets.cell * view.scale];
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.transform(side, 0, 0, side, view.x(box[0]), view.y(box[1]));
      const room = (view.width * view.zoom) / Math.sqrt(streets.length / 4);
      Object.assign(pen, { strokeStyle: theme.faint, lineWidth: Math.min(Math.max(room / 6, 0.3), 1) / side }).stroke(this.streetPath);
      this.streetPictures.set(view, canvas);
    }
    const canvas = this.streetPictures.get(view);
    view.fill("#000").drawImage(canvas, 0, 0, canvas.width / devicePixelRatio, canvas.height / devicePixelRatio);
  }

  // look(item) gives a colour and an opacity.
  dots(view, sizes, top, largest, look, rim = "#ffffff") {
    const { items } = this.map;
    sizes.forEach((size, item) => {
      if (!size) return;
      const radius = Math.max((largest * size) / top, 1);
      const [colour, opacity = 1] = look(item);
      view.disc(items[2 * item], items[2 * item + 1], radius, colour, opacity);
      if (radius > 1.8) view.outline(rim, 0.7, 0.8 * opacity);
    });
  }

  routes(view) {
    const { map } = this;
    const now = Math.round(this.step);
    const paths = map.colours.map((_, agent) => this.path(agent, this.step));
    const here = paths.map((path) => path.at(-1));
    const [owner, weights, found] = [map.owner, map.weights, map.found].map((table) => table && rowAt(table, now));
    this.ground(view, map.floor ? this.floorColours(owner, weights, found) : null);
    if (map.shapes) {
      // The sites that are open already take greys, so that what is new stands out.
      const shade = (site) => (site < this.count ? [map.colours[site], 0.5 * this.strength(site)] : [map.theme.wall, 0.14 + 0.1 * ((site - this.count) % 4)]);
      this.shapes(view, (item) => (owner[item] ? shade(owner[item] - 1) : ["#e3e7ed", 1]));
    }
    for (let at = 0; at < map.places?.length; at += 2) view.square(map.places[at], map.places[at + 1], 2.2, map.theme.faint);
    map.radii?.forEach((radius, agent) => {
      if (now > map.lastSteps[agent]) return;
      view.disc(...here[agent], radius * view.scale, map.colours[agent], 0.1 * this.strength(agent));
      view.outline(map.colours[agent], 1, 0.7 * this.strength(agent));
    });
    if (map.runs) this.spread(view);
    // Lanes a cell apart must not run together.
    const width = Math.min(this.markerRadius(view) / 4.5, map.onGrid ? Math.max(0.45 * view.scale, 1) : Infinity);
    const inLanes = map.onGrid && !map.zones; // a shifted, rounded route would seem to stray into them
    paths.forEach((path, agent) => {
      const lane = inLanes ? ((agent + 0.5) / this.count - 0.5) * Math.min(0.5, (width * this.count) / view.scale) : 0;
      const inLane = (points) => points.map(([x, y]) => [x + lane, y + lane]);
      view.pen.setLineDash([1, 2 * width]);
      view.line(inLane(this.path(agent, map.horizon)), map.colours[agent], width * 0.7, 0.7 * this.strength(agent), inLanes);
      view.pen.setLineDash([]);
      view.line(inLane(path), map.colours[agent], width, this.strength(agent), inLanes);
      view.arrows(inLane(path), map.colours[agent], width, this.strength(agent), inLanes);
      if (map.horizon === 1 || map.homes.length) return;
      view.disc(...path[0], 0.5 * this.markerRadius(view), "#ffffff", this.strength(agent));
      view.outline(map.colours[agent], 2.5, this.strength(agent));
    });
    if (map.items && !map.floor && !map.shapes) this.targets(view, here, owner, weights, found);
    this.markers(view, here);
    if (map.meetings) this.meetings(view, now);
  }

  meetings(view, now) {
    const { meetings, theme } = this.map;
    const arm = (meetings.steps.length > 30 ? 3 : 4.5) / view.scale;
    for (const [colour, width] of [["#ffffff", 4.5], [theme.meeting, 2]]) {
      meetings.steps.forEach((step, index) => {
        const [x, y] = meetings.subarray(2 * index);
        for (const slope of step <= now ? [1, -1] : []) view.line([[x - arm, y - slope * arm], [x + arm, y + slope * arm]], colour, width);
      });
    }
  }

  // Returns their spots, as text.
  homes(view, radius) {
    const { homes, theme } = this.map;
    const spots = new Set();
    Object.assign(view.pen, { font: `bold ${radius * 1.1}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
    for (let at = 0; at < homes.length; at += 2) {
      const [x, y] = homes.subarray(at);
      view.square(x, y, radius * 0.8, theme.ink);
      view.square(x, y, radius * 0.8 - 1.5, "#ffffff");
      view.fill(theme.ink).fillText("H", view.x(x), view.y(y) + 0.5);
      spots.add(`${[x, y]}`);
    }
    return spots;
  }

  floorColours(owner, weights, found) {
    const { theme, colours, levels } = this.map;
    const [seen, unseen, agents] = [channels(theme.seen), channels("#b5becc"), colours.map(channels)];
    const fog = Array.from({ length: levels + 1 }, (_, level) => mixed(unseen, seen, level / levels));
    return (item) => {
      // Ground of no weight, such as what was seen before a replanning, is not waiting to be seen.
      const floor = fog[found && weights[item] ? found[item] : Math.round(levels - 0.4 * weights[item])];
      return owner[item] ? mixed(floor, agents[owner[item] - 1], 0.35 * this.strength(owner[item] - 1)) : floor;
    };
  }

  // Each random run is a faint line and a dot. Both are nudged, so that runs in one cell stay apart.
  spread(view) {
    const { map } = this;
    const { runs, colours } = map;
    const count = runs.shape[2];
    const room = map.onGrid ? 0.36 : 5 / view.scale;
    colours.forEach((colour, agent) => {
      for (let run = 0; run < count && this.strength(agent) === 1; run++) {
        const [out, turn] = [room * Math.sqrt((run + 0.5) / count), 2.39996 * run + agent];
        const path = this.path(agent, this.step, run).map(([x, y]) => [x + out * Math.cos(turn), y + out * Math.sin(turn)]);
        view.line(path, colour, 1.2, Math.min((this.chosen === null ? 4 : 9) / count, 0.2), map.onGrid);
        view.disc(...path.at(-1), 1.4, colour, 0.5);
      }
    });
  }

  targets(view, here, owner, weights, found) {
    const { items, colours, theme, levels, existing, serving } = this.map;
    const colourOf = (item) => colours[owner[item] - 1] ?? theme.wall;
    for (let item = 0; serving && item < this.itemCount; item++) {
      if (!owner[item] || !weights[item]) continue;
      const site = here[owner[item] - 1] ?? existing.subarray(2 * (owner[item] - 1 - this.count));
      view.line([site, [items[2 * item], items[2 * item + 1]]], colourOf(item), 1, (this.streetPath ? 0.1 : 0.3) * this.strength(owner[item] - 1));
    }
    const greys = shades([theme.muted, "#ccd3dc"]).map(css);
    const largest = this.dotRadius(view, rowAt(this.map.weights, 0), levels);
    this.dots(view, weights, levels, largest, (item) =>
      owner[item] ? [colourOf(item), this.strength(owner[item] - 1)] : [greys[found ? Math.round((found[item] / levels) * 255) : 0], 0.8],
    );
  }

  markers(view, here, shrink = 1) {
    const { box, colours, theme, existing, names, closed } = this.map;
    const { pen } = view;
    const radius = this.markerRadius(view) * shrink;
    for (let at = 0; at < existing.length; at += 2) {
      view.square(existing[at], existing[at + 1], radius * 0.7 + 1.5, "#ffffff");
      view.square(existing[at], existing[at + 1], radius * 0.7, theme.wall);
    }
    for (let at = 0, arm = (0.6 * radius) / view.scale; at < closed?.length; at += 2) {
      const [x, y] = closed.subarray(at);
      for (const slope of [1, -1]) view.line([[x - arm, y - slope * arm], [x + arm, y + slope * arm]], theme.meeting, 3);
    }
    const homes = this.homes(view, radius);
    const crowds = new Map();
    here.forEach((spot, agent) => crowds.set(`${spot}`, [...(crowds.get(`${spot}`) ?? []), agent]));
    if (names && shrink === 1) this.names(view, here, radius);
    here.forEach((spot, agent) => {
      // Agents in one place, or at a home, stand in a ring around it.
      const crowd = crowds.get(`${spot}`);
      const out = (radius / view.scale) * Math.max(crowd.length > 1 ? Math.min(0.55 + 0.17 * crowd.length, 2.5) : 0, homes.has(`${spot}`) ? 2 : 0);
      const turn = (2 * Math.PI * crowd.indexOf(agent)) / crowd.length;
      const ringed = [spot[0] - out * Math.cos(turn), spot[1] - out * Math.sin(turn)];
      const edge = (radius + 1) / view.scale; // a marker at the map's edge stays whole
      const [x, y] = ringed.map((at, axis) => Math.min(Math.max(at, box[axis] + edge), box[axis + 2] - edge));
      const opacity = shrink < 1 ? 1 : Math.max(this.strength(agent), 0.3);
      view.disc(x, y, radius, colours[agent], opacity);
      view.outline("#ffffff", 1.5, opacity);
      if (radius < 7) return;
      const [red, green, blue] = channels(colours[agent]);
      view.fill(0.299 * red + 0.587 * green + 0.114 * blue > 140 ? theme.ink : "#ffffff", opacity);
      Object.assign(pen, { font: `bold ${radius * 1.05}px system-ui, sans-serif`, textAlign: "center", textBaseline: "middle" });
      pen.fillText(this.map.numbers[agent], view.x(x), view.y(y) + 0.5);
    });
  }

  // Each name goes on the first side of its marker where it hides no marker or name, if there is one.
  names(view, here, radius) {
    const { pen } = view;
    const taken = here.map(([x, y]) => [view.x(x), view.y(y), radius, radius]);
    Object.assign(pen, { font: "600 12px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", strokeStyle: "#ffffff", lineWidth: 4 });
    this.map.names.forEach((fullName, agent) => {
      if (this.chosen === null ? this.count > 16 * view.zoom : this.chosen !== agent) return;
      const name = fullName.length > 24 ? `${fullName.slice(0, 23)}…` : fullName;
      const half = pen.measureText(name).width / 2;
      const spots = [[1, 0], [-1, 0], [0, 1], [0, -1]].map(([u, v]) => [taken[agent][0] + u * (half + radius + 5), taken[agent][1] + v * (radius + 11)]);
      const spot = spots.find(
        ([x, y]) => x > half && x < view.width - half && taken.every(([u, v, w, h]) => Math.abs(x - u) >= half + w || Math.abs(y - v) >= 8 + h),
      );
      if (!spot) return;
      view.fill(this.map.theme.ink).strokeText(name, ...spot);
      pen.fillText(name, ...spot);
      taken.push([...spot, half, 8]);
    });
  }

  // `levels` (0 to 255) in the colours of their ramp, on tiles or on dots of the given `sizes`.
  shaded(view, levels, sizes) {
    const { map } = this;
    const [colours, grey] = [shades(levels.ramp), channels(OUT_OF_SIGHT)];
    const plain = channels(map.theme.seen);
    const tile = (item) => (map.hidden?.[item] ? grey : map.floor && !map.meanWeight[item] ? plain : colours[levels[item]]);
    this.ground(view, map.tiled ? tile : null);
    if (map.shapes) this.shapes(view, (item) => [css(colours[levels[item]]), 1]);
    else if (!map.tiled) {
      const largest = 1.25 * this.dotRadius(view, map.meanWeight, 255);
      this.dots(view, sizes, 255, largest, (item) => [css(colours[levels[item]])], "#8d97a5");
      if (map.hidden) this.dots(view, map.hidden, 1, Math.min(largest, 3), () => [OUT_OF_SIGHT]);
    }
    if (map.serving && map.horizon === 1) this.markers(view, map.colours.map((_, agent) => this.path(agent, 0)[0]), 0.75);
  }
}
