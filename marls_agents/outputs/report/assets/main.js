// Unpack the data, and wire up the page.

const POSITIONS = ["items", "places", "edges", "existing", "routes", "runs", "homes", "meetings", "area", "zones", "fence", "gaps", "tracks", "shapes", "closed"];

// The reverse of `pack` in packing.py. The array keeps the other fields, such as `shape`.
async function unpack({ packed, bytes, ...fields }) {
  const compressed = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const stream = new Blob([compressed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const values = new (bytes === 1 ? Uint8Array : Uint16Array)(await new Response(stream).arrayBuffer());
  const row = fields.shape.length > 1 ? values.length / fields.shape[0] : values.length;
  for (let at = row; at < values.length; at++) values[at] += values[at - row];
  return [values, fields];
}

async function unpackMap(map) {
  const inBox = (value, at) => map.box[at % 2] + (value / 65535) * (map.box[2 + (at % 2)] - map.box[at % 2]);
  for (const [name, part] of Object.entries(map)) {
    if (!part?.packed) continue;
    const [values, fields] = await unpack(part);
    map[name] = Object.assign(POSITIONS.includes(name) ? Float64Array.from(values, inBox) : values, fields);
  }
  return map;
}

// Seconds as minutes and seconds.
function clock(seconds) {
  const whole = Math.round(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")} min`;
}

function wirePlayer(maps, view) {
  const [slider, button, status] = ["step", "play", "status"].map((id) => document.getElementById(id));
  const last = maps.map.horizon - 1;
  const stepsPerSecond = Math.max(5, last / 20);
  const calm = matchMedia("(prefers-reduced-motion: reduce)").matches;
  let request = null;

  function show(step) {
    const { steps, words } = maps.map.status ?? {};
    maps.step = step;
    slider.value = Math.round(step);
    const { seconds, tracks } = maps.map;
    const when = seconds ? clock(slider.value * seconds) + (tracks ? "" : `, step ${slider.value}`) : `Step ${slider.value}`;
    status.value = when + (words ? `: ${words[frameAt(steps, Number(slider.value))]}` : "");
    slider.setAttribute("aria-valuetext", status.value);
    view.draw();
  }

  function pause() {
    cancelAnimationFrame(request);
    request = null;
    button.textContent = "Play";
    show(Number(slider.value));
  }

  function play() {
    const [from, began] = [maps.step < last ? maps.step : 0, performance.now()];
    button.textContent = "Pause";
    (function advance() {
      const step = Math.min(from + ((performance.now() - began) / 1000) * stepsPerSecond, last);
      show(calm ? Math.floor(step) : step);
      if (step < last) request = requestAnimationFrame(advance);
      else pause();
    })();
  }

  slider.addEventListener("input", pause);
  button.addEventListener("click", () => (request === null ? play() : pause()));
  show(last);
}

function wireTeam(maps, view) {
  const buttons = [...document.querySelectorAll("#team button")];
  buttons.forEach((button, agent) => {
    button.addEventListener("click", () => {
      maps.chosen = maps.chosen === agent ? null : agent;
      buttons.forEach((each, index) => each.setAttribute("aria-pressed", index === maps.chosen));
      view.draw();
    });
  });
}

function showMaps(map) {
  document.body.classList.add("live"); // the canvases take the still pictures' place
  const maps = map.tracks ? new TrackMaps(map) : new PlanMaps(map);
  const open = (id, paint, focus) => new Viewport(document.getElementById(id), map, paint, focus);
  const routes = open("routes", (view) => maps.routes(view), maps.focus());
  if (map.horizon > 1) wirePlayer(maps, routes);
  else routes.draw();
  wireTeam(maps, routes);
  if (document.getElementById("gaps")) open("left", (view) => maps.gaps(view)).draw();
  if (!map.heat) return;
  open("heat", (view) => maps.shaded(view, map.heat, map.meanWeight)).draw();
  open("left", (view) => maps.shaded(view, map.left, map.left)).draw();
}

// Paper cannot be clicked. The style sheet does the same where no script runs, but only in some browsers.
function openListsForPrint() {
  let closed = [];
  addEventListener("beforeprint", () => (closed = [...document.querySelectorAll("details:not([open])")]).forEach((list) => (list.open = true)));
  addEventListener("afterprint", () => closed.forEach((list) => (list.open = false)));
}

(async function start() {
  openListsForPrint();
  const data = JSON.parse(document.getElementById("data").textContent);
  for (const holder of document.querySelectorAll("[data-chart]")) new Chart(holder, data.charts[holder.dataset.chart]);
  if (data.map) showMaps(await unpackMap(data.map));
  document.body.dataset.ready = "";
})();
