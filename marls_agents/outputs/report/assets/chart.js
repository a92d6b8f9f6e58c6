"use strict";
// Line charts in SVG, redrawn to fit. A point is [x, y, low, high]. Text is only ever set as text.

function element(parent, tag, attributes = {}, text = "") {
  const drawn = tag === "svg" || parent instanceof SVGElement;
  const made = drawn ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return parent.appendChild(made);
}

function figure(value) {
  const digits = Math.abs(value) >= 10 ? { maximumFractionDigits: 2 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", digits);
}

// The least of 1, 2 or 5 times a power of ten that is at least `rough`.
function roundStep(rough) {
  const decade = 10 ** Math.floor(Math.log10(rough));
  return [1, 2, 5, 10].map((step) => step * decade).find((step) => step >= rough);
}

function evenTicks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step + 0);
}

function showTip(tip, text, x, y) {
  tip.hidden = !text;
  tip.textContent = text;
  const { clientWidth: width } = tip.parentElement;
  tip.style.left = `${x < width / 2 ? x + 14 : Math.max(x - 14 - tip.offsetWidth, 0)}px`;
  tip.style.top = `${Math.max(y - tip.offsetHeight - 8, 0)}px`;
}

function withInterval([, y, low, high]) {
  return figure(y) + (low === high ? "" : ` (${figure(Math.min(low, high))} to ${figure(Math.max(low, high))})`);
}

function strokeOf(line) {
  return { fill: "none", stroke: line.colour, "stroke-width": line.dash ? 1.5 : 2.5, "stroke-dasharray": line.dash || "none", "stroke-linejoin": "round" };
}

class Chart {
  constructor(holder, chart) {
    this.chart = chart;
    this.xs = [...new Set(chart.lines.flatMap((line) => line.points.map(([x]) => x)))].sort((a, b) => a - b);
    this.svg = element(holder, "svg", { role: "img", "aria-label": `${chart.y} against ${chart.x}` });
    this.tip = element(holder, "div", { class: "tip", hidden: "" });
    const lines = [...chart.lines, ...chart.levels];
    if (lines.length > 1) this.addKey(holder, lines);
    this.addNumbers(holder);
    this.svg.addEventListener("pointermove", (event) => this.point(event));
    this.svg.addEventListener("pointerleave", () => (this.tip.hidden = true));
    this.draw();
    addEventListener("resize", () => this.draw());
  }

  addKey(holder, lines) {
    const key = element(holder, "ul", { class: "key" });
    for (const line of lines) {
      const entry = element(key, "li");
      element(element(entry, "svg", { width: 22, height: 6 }), "path", { d: "M0 3H22", ...strokeOf(line) });
      entry.append(line.points ? line.name : `${line.name}: ${line.text ?? figure(line.y)}`);
    }
  }

  addNumbers(holder) {
    const details = element(holder, "details");
    element(details, "summary", {}, "The numbers");
    const table = element(element(details, "div", { class: "scroll", tabindex: 0 }), "table");
    const head = element(table, "tr");
    for (const name of [this.chart.x, ...this.chart.lines.map((line) => line.name)]) element(head, "th", {}, name);
    for (const x of this.xs) {
      const row = element(table, "tr");
      for (const cell of [figure(x), ...this.readings(x)]) element(row, "td", {}, cell);
    }
  }

  readings(x) {
    return this.chart.lines.map((line) => line.points.find(([at]) => at === x)).map((point) => (point ? withInterval(point) : ""));
  }

  point(event) {
    const frame = this.svg.getBoundingClientRect();
    const [across, down] = [event.clientX - frame.left, event.clientY - frame.top];
    const x = this.xs.reduce((best, x) => (Math.abs(this.across(x) - across) < Math.abs(this.across(best) - across) ? x : best));
    const readings = this.readings(x).flatMap((text, index) => (text ? [`${this.chart.lines[index].name}: ${text}`] : []));
    showTip(this.tip, [`${this.chart.x}: ${figure(x)}`, ...readings].join("\n"), this.across(x), down);
  }

  draw() {
    const { svg, chart, xs } = this;
    const width = svg.parentElement.clientWidth;
    const height = width < 420 ? 240 : 300;
    svg.replaceChildren();
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    const ys = [0, ...chart.lines.flatMap((line) => line.points.flatMap((point) => point.slice(1))), ...chart.levels.map(({ y }) => y)];
    const [least, most] = [Math.min(...ys), Math.max(...ys) || 1];
    const rise = roundStep((most - least) / 6);
    const top = most + 0.05 * (most - least);
    const [left, right, bottom] = [14 + 7.5 * Math.max(figure(Math.floor(top / rise) * rise).length, figure(rise).length), width - 22, height - 42];
    const down = (y) => bottom - ((y - least) / (top - least)) * (bottom - 30);
    // On a log scale, episode 0 stands a little to the left of the first that can be placed.
    const smallest = xs.find((x) => x > 0);
    const scaled = chart.log ? (x) => Math.log10(Math.max(x, smallest / 2)) : (x) => x;
    const [first, last] = [scaled(xs[0]), scaled(xs.at(-1))];
    this.across = (x) => left + (last > first ? (scaled(x) - first) / (last - first) : 0.5) * (right - left);

    element(svg, "text", { x: 0, y: 13 }, chart.y);
    element(svg, "text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, chart.x + (chart.log ? " (log scale)" : ""));
    for (const y of evenTicks(least, top, rise)) {
      element(svg, "path", { d: `M${left} ${down(y)}H${right}`, class: y ? "rule" : "axis" });
      element(svg, "text", { x: left - 8, y: down(y) + 4, "text-anchor": "end" }, figure(y));
    }
    const stride = Math.max(roundStep(((last - first || 1) * (30 + 8 * figure(xs.at(-1)).length)) / (right - left)), 1);
    for (const tick of evenTicks(chart.log ? scaled(smallest) : first, last, stride)) {
      const x = chart.log ? 10 ** tick : tick;
      element(svg, "path", { d: `M${this.across(x)} ${bottom}v4`, class: "axis" });
      element(svg, "text", { x: this.across(x), y: bottom + 19, "text-anchor": "middle" }, figure(x));
    }
    for (const level of chart.levels) element(svg, "path", { class: "level", d: `M${left} ${down(level.y)}H${right}`, ...strokeOf(level) });
    for (const line of chart.lines) {
      const along = (part) => line.points.map((point) => `${this.across(point[0])} ${down(point[part])}`);
      if (line.points.some(([, , low, high]) => low !== high)) {
        element(svg, "path", { class: "band", d: `M${[...along(2), ...along(3).reverse()].join("L")}Z`, fill: line.colour, opacity: 0.18 });
      }
      element(svg, "path", { class: "curve", d: `M${along(1).join("L")}`, ...strokeOf(line) });
      for (const [x, y] of line.dash || line.points.length > 24 ? [] : line.points) {
        element(svg, "circle", { cx: this.across(x), cy: down(y), r: 3.5, fill: line.colour });
      }
    }
  }
}
