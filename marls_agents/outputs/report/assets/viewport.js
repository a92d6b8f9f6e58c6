// A canvas that shows part of a box, with zoom, pan, a scale bar and tips.

class Viewport {
  // paint(viewport) draws the map. `focus` is the part of the box to open on.
  constructor(holder, map, paint, focus = map.box) {
    Object.assign(this, { map, paint, canvas: holder.querySelector("canvas"), tip: holder.querySelector(".tip") });
    this.pen = this.canvas.getContext("2d");
    const [left, top, right, bottom] = map.box;
    this.extent = [right - left, bottom - top];
    this.centre = [(focus[0] + focus[2]) / 2, (focus[1] + focus[3]) / 2];
    this.zoom = Math.min(this.extent[0] / (focus[2] - focus[0]), this.extent[1] / (focus[3] - focus[1]));
    for (const button of holder.parentElement.querySelectorAll("[data-zoom]")) {
      button.addEventListener("click", () => this.move(0, 0, Number(button.dataset.zoom)));
    }
    this.listen();
    addEventListener("resize", () => this.draw());
  }

  listen() {
    const { canvas } = this;
    const keys = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60], "+": [0, 0, 2], "=": [0, 0, 2], "-": [0, 0, 0.5] };
    canvas.addEventListener("keydown", (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.move(...keys[event.key]);
    });
    let held = null;
    canvas.addEventListener("pointerdown", (event) => {
      held = event;
      this.point(event);
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!held || !event.buttons || this.zoom === 1) return this.point(event);
      this.move(held.clientX - event.clientX, held.clientY - event.clientY);
      held = event;
    });
    canvas.addEventListener("pointerleave", (event) => {
      held = null;
      if (event.pointerType === "mouse") this.tip.hidden = true;
    });
    canvas.addEventListener("dblclick", (event) => this.move(event.offsetX - this.width / 2, event.offsetY - this.height / 2, 2));
  }

  move(across, down, factor = 1) {
    this.centre = [this.centre[0] + across / this.scale, this.centre[1] + down / this.scale];
    this.zoom = Math.min(Math.max(this.zoom * factor, 1), 64);
    this.tip.hidden = true;
    if (factor !== 1) this.canvas.style.touchAction = this.zoom > 1 ? "none" : "auto"; // a finger scrolls the page until then
    this.draw();
  }

  point({ offsetX: x, offsetY: y }) {
    const { tips = [], items } = this.map;
    let [text, nearest] = ["", 16];
    tips.forEach((tip, item) => {
      const distance = Math.hypot(this.x(items[2 * item]) - x, this.y(items[2 * item + 1]) - y);
      if (distance < nearest) [text, nearest] = [tip, distance];
    });
    showTip(this.tip, text, x, y);
  }

  x(x) {
    return (x - this.centre[0]) * this.scale + this.width / 2;
  }

  y(y) {
    return (y - this.centre[1]) * this.scale + this.height / 2;
  }

  draw() {
    const { canvas, pen, extent, map } = this;
    if (!canvas.clientWidth) return; // a hidden or collapsed page has no scale
    this.width = canvas.clientWidth;
    this.height = Math.round(Math.min(Math.max((this.width * extent[1]) / extent[0], 220), this.width * 1.3, 710));
    const fullHeight = this.height + (map.unit ? 22 : 0); // the scale bar goes below, where it hides nothing
    [canvas.width, canvas.height] = [this.width * devicePixelRatio, fullHeight * devicePixelRatio];
    this.scale = Math.min(this.width / extent[0], this.height / extent[1]) * this.zoom;
    this.centre = [this.width, this.height].map((pixels, axis) => {
      const half = Math.min(pixels / this.scale, extent[axis]) / 2;
      return Math.min(Math.max(this.centre[axis], map.box[axis] + half), map.box[axis + 2] - half);
    });
    canvas.classList.toggle("zoomed", this.zoom > 1);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.lineJoin = pen.lineCap = "round";
    this.paint(this);
    if (map.axes) this.axes();
    if (map.unit) this.scaleBar();
  }

  // A robot's map frame, as RViz shows it: a grid in metres, and at the origin x in red and y in green.
  axes() {
    const { pen, map } = this;
    const { origin, metre } = map.axes;
    const at = (along) => [0, 1].map((axis) => origin[axis] + along[0] * metre[0][axis] + along[1] * metre[1][axis]);
    const half = [this.width, this.height].map((pixels, axis) => Math.min(pixels / this.scale, this.extent[axis]) / 2);
    const [low, high] = [-1, 1].map((side) => this.centre.map((middle, axis) => middle + side * half[axis]));
    const step = roundStep((60 / this.scale) * map.unit);
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
    metre.forEach((unit, which) => {
      // Each line is labelled where it meets the bottom edge, or the left one if it runs across.
      const [runs, name] = [metre[1 - which], "xy"[which]];
      const edge = Math.abs(runs[1]) >= Math.abs(runs[0]) ? 1 : 0;
      const corners = [low, high, [low[0], high[1]], [high[0], low[1]]];
      const values = corners.map(([x, y]) => ((x - origin[0]) * unit[0] + (y - origin[1]) * unit[1]) * map.unit ** 2);
      for (const value of evenTicks(Math.min(...values), Math.max(...values), step)) {
        const from = at(which ? [0, value] : [value, 0]);
        const on = (level) => from.map((start, axis) => start + ((level - from[edge]) / runs[edge]) * runs[axis]);
        const spot = on(edge ? high[1] - 9 / this.scale : low[0] + 22 / this.scale);
        pen.save();
        pen.clip(this.rings(Object.assign([...low, high[0], low[1], ...high, low[0], high[1]], { sizes: [4] })));
        this.line([on(low[edge]), on(high[edge])], "#8d97a5", 1, 0.3);
        pen.restore();
        const room = spot[1 - edge] - low[1 - edge] > 20 / this.scale && high[1 - edge] - spot[1 - edge] > 24 / this.scale;
        if (room) this.label(`${name} ${figure(value)}`, ...spot, map.theme.ink);
      }
      const length = (34 / this.scale) * map.unit;
      this.line([origin, at(which ? [0, length] : [length, 0])], which ? "#00a000" : "#e00000", 2.5);
    });
  }

  label(text, x, y, colour) {
    const half = this.pen.measureText(text).width / 2 + 3;
    this.fill("#ffffff", 0.9).fillRect(this.x(x) - half, this.y(y) - 7, 2 * half, 14);
    this.fill(colour).fillText(text, this.x(x), this.y(y));
  }

  scaleBar() {
    const { pen, map } = this;
    const length = Math.max(roundStep((40 / this.scale) * map.unit), map.unitName === "cells" ? 1 : 0);
    const pixels = (length / map.unit) * this.scale;
    const label = map.unitName === "m" && length >= 1000 ? `${figure(length / 1000)} km` : `${figure(length)} ${length === 1 ? map.unitName.replace(/s$/, "") : map.unitName}`;
    pen.clearRect(0, this.height, this.width, 22);
    this.fill(map.theme.muted).fillRect(this.width - pixels, this.height + 12, pixels, 2);
    Object.assign(pen, { font: "12px system-ui, sans-serif", textAlign: "right", textBaseline: "middle" });
    pen.fillText(label, this.width - pixels - 6, this.height + 13);
  }

  fill(colour, opacity = 1) {
    return Object.assign(this.pen, { fillStyle: colour, globalAlpha: opacity });
  }

  // Positions are in the box's units, and sizes in pixels.
  disc(x, y, radius, colour, opacity = 1) {
    const pen = this.fill(colour, opacity);
    pen.beginPath();
    pen.arc(this.x(x), this.y(y), radius, 0, 2 * Math.PI);
    pen.fill();
  }

  square(x, y, radius, colour) {
    this.fill(colour).fillRect(this.x(x) - radius, this.y(y) - radius, 2 * radius, 2 * radius);
  }

  // Of the given path, or else of the shape that was drawn last.
  outline(colour, width, opacity = 1, ...path) {
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: width, globalAlpha: opacity }).stroke(...path);
  }

  // With `bend`, corners are cut, so that crossing routes can be told apart.
  line(points, colour, width, opacity = 1, bend = false) {
    const { pen } = this;
    pen.beginPath();
    points.forEach(([x, y], index) => {
      const next = points[index + 1];
      if (bend && index && next) {
        const [before, after] = [points[index - 1], next].map(([u, v]) => [this.x((x + u) / 2), this.y((y + v) / 2)]);
        pen.lineTo(...before);
        pen.quadraticCurveTo(this.x(x), this.y(y), ...after);
      } else pen.lineTo(this.x(x), this.y(y));
    });
    this.outline(colour, width, opacity);
  }

  // Arrowheads along a line, some way apart. With `bend` they keep to the middles of moves, which it passes.
  arrows(points, colour, width, opacity, bend = false) {
    const [gap, size] = [90 / this.scale, (1.5 + 1.6 * width) / this.scale];
    let due = gap / 2;
    points.slice(1).forEach(([x, y], index) => {
      const [u, v] = [x - points[index][0], y - points[index][1]];
      const length = Math.hypot(u, v);
      for (; due < length; due += gap) {
        const back = bend ? 0.5 : 1 - due / length;
        const [tip, du, dv] = [[x - back * u, y - back * v], (size * u) / length, (size * v) / length];
        this.line([[tip[0] - du - dv, tip[1] - dv + du], tip, [tip[0] - du + dv, tip[1] - dv - du]], colour, 0.8 * width, opacity);
      }
      due -= length;
    });
  }

  // `corners` holds the x and y of closed rings, whose lengths are its `sizes`.
  rings(corners) {
    const path = new Path2D();
    let at = 0;
    for (const size of corners.sizes) {
      for (let corner = 0; corner < size; corner++, at += 2) path[corner ? "lineTo" : "moveTo"](this.x(corners[at]), this.y(corners[at + 1]));
    }
    return path;
  }

  // A picture whose pixels are `block` units wide.
  tiles(picture, [left, top], block, opacity = 1, smooth = false) {
    const side = block * this.scale;
    this.fill("#000", opacity).imageSmoothingEnabled = smooth || side * devicePixelRatio < 1;
    this.pen.drawImage(picture, this.x(left), this.y(top), picture.width * side, picture.height * side);
  }
}
