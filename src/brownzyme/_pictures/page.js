// The page around the scene: its controls, the scale bar, the axes, and the counts over time.
const get = id => document.getElementById(id);
const data = JSON.parse(get("data").textContent);
const sides = data.high.map((high, axis) => high - data.low[axis]);
const view = { yaw: data.flat ? 0 : 0.45, pitch: data.flat ? Math.PI / 2 : 0.3, zoom: 1, playing: true };
const SKINS = ["#7a5fa8", "#2a9d8f", "#b5651d", "#c04a8a", "#5c8a2e"];
const FONT = "12px system-ui, sans-serif", CHART = { left: 44, right: 20, top: 8, bottom: 32 };
const gl = get("scene").getContext("webgl2", { preserveDrawingBuffer: true });
let scene = gl && new Scene(gl, data);
// The browser may take the graphics card away. It gives it back only if the default of this event is prevented.
get("scene").addEventListener("webglcontextlost", event => { event.preventDefault(); scene = null; });
get("scene").addEventListener("webglcontextrestored", () => { scene = new Scene(gl, data); draw(); });

function tick(parent, colour, label) {
  const row = document.createElement("label"), box = document.createElement("input"), text = new Text(` ${label}`);
  Object.assign(box, { type: "checkbox", checked: true, onchange: draw });
  box.style.accentColor = colour;
  row.append(box, text);
  get(parent).append(row);
  const parts = [1, 3, 5].map(at => parseInt(colour.slice(at, at + 2), 16) / 255);
  return { text, shown: () => box.checked ? parts : null };
}

const species = data.species.map((name, i) => tick("legend", data.colours[i], name));
const solids = data.solids.map((solid, i) => tick("solids", i ? SKINS[(i - 1) % SKINS.length] : "#66788a", solid.name || "wall"));

// Fits a canvas to its place on the page, and returns a pen that draws in the page's own pixels.
function fitted(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map(x => Math.max(Math.round(x * devicePixelRatio), 1));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.id === "scene" ? null : canvas.getContext("2d");
  pen?.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen?.clearRect(0, 0, width, height);
  return pen && Object.assign(pen, { font: FONT, fillStyle: "#333", textAlign: "center", textBaseline: "middle" });
}

function line(pen, colour, width, points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function roundLength(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return Number(([5, 2, 1].find(factor => factor * power <= most * 1.000001) * power).toPrecision(1));
}

function turned(yaw, pitch) {
  const [cy, sy, cp, sp] = [Math.cos(yaw), Math.sin(yaw), Math.cos(pitch), Math.sin(pitch)];
  return [[cy, -sy, 0], [sp * sy, sp * cy, cp], [-cp * sy, -cp * cy, sp]];
}

const firstTurn = turned(view.yaw, view.pitch);

function camera() {
  const turn = turned(view.yaw, view.pitch), canvas = get("scene"), axis = Number(get("axis").value), plane = [0, 0, 0, 1];
  const width = Math.min(...sides.slice(0, data.flat ? 2 : 3));
  const seen = row => row.reduce((sum, x, i) => sum + Math.abs(x) * Math.max(sides[i] - data.round * width, 0), data.round * width);
  if (axis >= 0) {
    // What is cut away is the side that faces the viewer.
    plane[axis] = turn[2][axis] < 0 ? -1 : 1;
    plane[3] = plane[axis] * (get("cut").valueAsNumber - 0.5) * sides[axis];
  }
  const pixels = 0.86 * view.zoom * Math.min(canvas.width / seen(firstTurn[0]), canvas.height / seen(firstTurn[1]));
  return { turn, plane, pixels, axis, span: Math.hypot(...sides) };
}

function drawMarks({ turn, pixels, axis }) {
  const canvas = get("marks"), pen = fitted(canvas), [right, bottom] = [canvas.clientWidth - 20, canvas.clientHeight - 14];
  const length = roundLength(120 * devicePixelRatio / pixels), long = length * pixels / devicePixelRatio;
  line(pen, "#222", 3, [[right - long, bottom], [right, bottom]]);
  canvas.dataset.bar = length < 1 ? `${Number((1000 * length).toPrecision(1))} nm` : `${length} µm`;
  pen.fillText(canvas.dataset.bar, right - long / 2, bottom - 12);
  [..."xyz"].slice(0, data.flat ? 2 : 3).forEach((name, i) => {
    const at = reach => [50 + reach * turn[0][i], bottom - 36 - reach * turn[1][i]];
    line(pen, "#555", 1.5, [at(0), at(30)]);
    pen.fillText(name, ...at(40));
  });
  if (axis >= 0) {
    const level = data.low[axis] + get("cut").valueAsNumber * sides[axis];
    pen.fillText(`cut at ${"xyz"[axis]} = ${Number(level.toPrecision(3))} µm`, canvas.clientWidth / 2, bottom);
  }
}

function drawChart(frame) {
  const canvas = get("chart"), pen = fitted(canvas), { times, counts } = data.course, log = get("log").checked;
  const [right, bottom, first, last] = [canvas.clientWidth - CHART.right, canvas.clientHeight - CHART.bottom, times[0], times.at(-1)];
  const top = Math.max(2, ...counts.filter((_, i) => species[i].shown()).map(row => Math.max(...row)));
  const x = time => CHART.left + (right - CHART.left) * (time - first) / (last - first || 1);
  const y = count => bottom - (bottom - CHART.top) * (log ? Math.log(Math.max(count, 1)) / Math.log(top) : count / top);
  const short = value => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
  line(pen, "#888", 1, [[CHART.left, CHART.top], [CHART.left, bottom], [right, bottom]]);
  const pace = roundLength((last - first || 1) / 2);
  for (let n = Math.ceil(first / pace - 1e-9); n * pace <= last * 1.000001; n++) {
    pen.fillText(Number((n * pace).toPrecision(6)), x(n * pace), bottom + 10);
  }
  pen.fillText("time (s)", (CHART.left + right) / 2, bottom + 24);
  pen.textAlign = "right";
  for (let level = Number(log); level <= top; level = log ? 10 * level : level + roundLength(top / 2)) {
    pen.fillText(short(level), CHART.left - 5, y(level));
  }
  counts.forEach((row, i) => species[i].shown() && line(pen, data.colours[i], 1.5, row.map((n, at) => [x(times[at]), y(n)])));
  line(pen, "#222", 1, [[x(data.times[frame]), CHART.top], [x(data.times[frame]), bottom]]);
}

function draw() {
  const frame = get("slider").valueAsNumber;
  fitted(get("scene"));
  const seen = camera(), shown = list => list.map(one => one.shown());
  if (scene) get("scene").dataset.drawn = scene.draw(frame, seen, 2 ** get("size").value, shown(species), shown(solids));
  drawMarks(seen);
  drawChart(frame);
  species.forEach(({ text }, i) => text.data = ` ${data.species[i]} (${data.counts[frame][i].toLocaleString("en")})`);
  get("clock").textContent = `t = ${Number(data.times[frame].toPrecision(5))} s`;
}

function play(playing) {
  view.playing = playing;
  get("play").textContent = playing ? "Pause" : "Play";
}

get("title").textContent = document.title;
get("failure").hidden = Boolean(scene);
get("note").textContent = ["Drag to turn, scroll to zoom. Molecules are not to scale", data.note].filter(Boolean).join(". ");
get("slider").max = data.frames.length - 1;
get("slider").oninput = () => { play(false); draw(); };
get("play").onclick = () => play(!view.playing);
get("cut").oninput = () => { if (get("axis").value < 0) get("axis").value = 1; draw(); };
onresize = get("axis").oninput = get("size").oninput = get("log").oninput = draw;
get("marks").onpointermove = event => {
  if (event.buttons) {
    view.yaw += event.movementX / 150;
    view.pitch = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, view.pitch + event.movementY / 150));
    draw();
  }
};
get("marks").onwheel = event => {
  event.preventDefault();
  view.zoom = Math.max(0.2, Math.min(40, view.zoom * Math.exp(-event.deltaY / 800)));
  draw();
};
get("chart").onclick = event => {
  const share = (event.offsetX - CHART.left) / (get("chart").clientWidth - CHART.left - CHART.right);
  const time = data.times[0] + share * (data.times.at(-1) - data.times[0]), gaps = data.times.map(t => Math.abs(t - time));
  get("slider").value = gaps.indexOf(Math.min(...gaps));
  get("slider").oninput();
};
setInterval(() => {
  if (view.playing) {
    get("slider").value = (get("slider").valueAsNumber + 1) % data.frames.length;
    draw();
  }
}, 100);
draw();
