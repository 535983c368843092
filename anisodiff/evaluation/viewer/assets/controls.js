// What is on show, and the controls that change it. Text from the run is only ever set as text.

const byId = (id) => document.getElementById(id);
const scan = JSON.parse(byId("description").textContent);
const MOST_ZOOM = 2 ** Number(byId("zoom").max);
const WHEEL_NOTCH = 40; // pixels of a touchpad's travel for one slice
const TURN_PER_PIXEL = Math.PI / 300;
const LEAST_DRAG = 4; // pixels; with less, it is a click
let state, voxels, panes, activePane, treeView, profile;

const windowOf = ([low, high]) => ({ level: (low + high) / 2, width: high - low });
// As many digits as a value has, when `resolution` is the least change that matters.
const rounded = (value, resolution) =>
  Number(value.toFixed(clamp(Math.ceil(-Math.log10(resolution)), 0, 100)));

function reset() {
  state = {
    layer: scan.isFiltered ? "after" : "before",
    cursor: [...scan.focus],
    centres: [0, 1, 2].map(() => scan.focus), // of each view, when it is zoomed
    volume: 0,
    zoom: 1,
    mask: "outline",
    cross: true,
    largeAxis: scan.mainAxis,
    scanWindows: scan.windows.scan.map(windowOf),
    differenceWindow: windowOf(scan.windows.difference),
    tree: { turn: 0, tilt: 0, zoom: 1, branch: 0, index: 0 },
    get window() {
      if (this.layer === "difference") return this.differenceWindow;
      return this.scanWindows[scan.windowOfVolume[this.volume]];
    },
  };
}

function render() {
  const label = scan.isFiltered ? byId(state.layer).textContent : "Scan";
  // The layout settles first, since it decides the size of each canvas.
  for (const { element, view } of panes) {
    element.classList.toggle("large", view.axis === state.largeAxis);
  }
  for (const pane of panes) pane.draw(state, label);
  for (const button of byId("layers").children) {
    button.setAttribute("aria-pressed", button.id === state.layer);
  }
  for (const name of ["width", "level"]) {
    byId(name).value = rounded(state.window[name], state.window.width / 500);
  }
  byId("mask").value = state.mask;
  byId("cross").checked = state.cross;
  byId("zoom").value = Math.log2(state.zoom);
  byId("volume").value = state.volume;
  byId("volume").nextElementSibling.textContent =
    indexAmong(state.volume * scan.volumeStride, scan.volumes);
  readout().forEach((text, part) => (byId("readout").children[part].textContent = text));
  if (treeView) renderTree();
}

function renderTree() {
  const { length, mean, least, resolved } = scan.branches[state.tree.branch];
  byId("branch").value = state.tree.branch + 1;
  byId("branch").nextElementSibling.textContent =
    `of ${scan.branches.length}: ${length.toFixed(1)} mm long, mean diameter ${mean.toFixed(2)} mm, ` +
    `smallest ${least.toFixed(2)} mm${resolved ? "" : " (too thin for the voxels)"}`;
  treeView.draw(state.tree);
  profile.draw(state.tree);
}

// In three parts. The second is the position alone, as --seed-point takes it.
function readout() {
  const voxel = indexOf(scan.shape, state.cursor, state.volume);
  const place = transform(scan.toPatient, state.cursor).map((mm) => mm.toFixed(1));
  const facts = [" mm", `voxel ${transform(scan.toStored, state.cursor).join(", ")}`];
  for (const [name, valueAt] of Object.entries(voxels.layers)) {
    const value = valueAt(voxel);
    const shown = Number.isNaN(value) ? "none" : rounded(value, scan.step);
    facts.push(`${scan.isFiltered ? name : "value"} ${shown}`);
  }
  if (voxels.isMasked) facts.push(voxels.isMasked(voxel) ? "in the mask" : "outside the mask");
  return [scan.isOriented ? "RAS " : "Position ", place.join(","), facts.join("   ·   ")];
}

function on(target, type, change) {
  const listener = (event) => {
    change(event);
    render();
  };
  target.addEventListener(type, listener, { passive: false });
}

function show(layer) {
  if (layer in voxels.layers) state.layer = layer;
}

// The other panes follow the cursor, and the one that moved it stays still.
function moveCursor({ view }, place) {
  state.cursor = place.map((at, axis) => clamp(Math.round(at), 0, scan.shape[axis] - 1));
  state.centres = state.centres.map((centre, axis) => (axis === view.axis ? centre : state.cursor));
}

function goToSlice(pane, slice) {
  moveCursor(pane, state.cursor.map((at, axis) => (axis === pane.view.axis ? slice : at)));
}

const stepSlice = (pane, by) => goToSlice(pane, state.cursor[pane.view.axis] + by);

function zoomTo(zoom) {
  state.zoom = clamp(zoom, 1, MOST_ZOOM);
  state.centres.fill(state.cursor);
}

function fitWindow() {
  const values = panes.find(({ view }) => view.axis === state.largeAxis).values(state);
  const tail = Math.floor(0.002 * values.length);
  const [low, high] = [values[tail], values.at(-1 - tail)];
  if (low < high) Object.assign(state.window, windowOf([low, high]));
}

function pan(pane, right, down) {
  const { clientWidth, clientHeight } = pane.canvas;
  const centre = pane.locate(state, clientWidth / 2 - right, clientHeight / 2 - down);
  state.centres[pane.view.axis] = centre;
}

function connectPane(pane) {
  const { canvas } = pane;
  let last = null; // the previous event of a drag
  let travel = 0;
  let before = []; // the cross and the centres before each of the last two presses
  const drag = (event) => {
    const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    last = event;
    if (event.buttons & 2) {
      state.window.width *= Math.exp(right / 200);
      state.window.level += (down * state.window.width) / 300;
    } else if (event.shiftKey || event.buttons & 4) {
      pan(pane, right, down);
    } else {
      const box = canvas.getBoundingClientRect();
      moveCursor(pane, pane.locate(state, event.clientX - box.left, event.clientY - box.top));
    }
  };
  on(canvas, "pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    before = [before.at(-1), { cursor: state.cursor, centres: [...state.centres] }];
    drag((last = event));
  });
  canvas.addEventListener("pointermove", (event) => {
    activePane = pane;
    // A list that was opened and left as it was has reported no change.
    if (document.activeElement.matches("select")) document.activeElement.blur();
    if (!last) return;
    drag(event);
    render();
  });
  canvas.addEventListener("lostpointercapture", () => (last = null));
  canvas.addEventListener("contextmenu", (event) => event.preventDefault());
  on(canvas, "dblclick", () => Object.assign(state, before[0], { largeAxis: pane.view.axis }));
  on(canvas, "wheel", (event) => {
    event.preventDefault();
    const inPixels = event.deltaMode === WheelEvent.DOM_DELTA_PIXEL;
    const notches = clamp(inPixels ? event.deltaY / WHEEL_NOTCH : event.deltaY, -1, 1);
    if (event.ctrlKey || event.metaKey) return zoomTo(state.zoom * 1.25 ** -notches);
    travel = travel * notches > 0 ? travel + notches : notches;
    stepSlice(pane, -Math.trunc(travel));
    travel %= 1;
  });
  pane.slider.addEventListener("focus", () => (activePane = pane));
  on(pane.slider, "input", () => goToSlice(pane, Number(pane.slider.value)));
}

// Choose a place on a branch, and show it in every plane.
function goToBranch(chosen) {
  if (!chosen) return;
  Object.assign(state.tree, chosen);
  const point = scan.branches[chosen.branch].points[chosen.index];
  moveCursor({ view: {} }, transform(scan.fromPatient, point));
}

function connectTree() {
  const canvas = byId("tree").firstElementChild;
  treeView = new TreeView(canvas, scan);
  profile = new Profile(byId("profile").firstElementChild, scan);
  let last = null; // the previous event of a drag
  let travel = 0;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    [last, travel] = [event, 0];
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!last) return;
    const [right, down] = [event.clientX - last.clientX, event.clientY - last.clientY];
    [last, travel] = [event, travel + Math.hypot(right, down)];
    state.tree.turn += right * TURN_PER_PIXEL;
    state.tree.tilt = clamp(state.tree.tilt + down * TURN_PER_PIXEL, -Math.PI / 2, Math.PI / 2);
    renderTree();
  });
  canvas.addEventListener("lostpointercapture", () => (last = null));
  on(canvas, "click", ({ offsetX, offsetY }) => {
    if (travel < LEAST_DRAG) goToBranch(treeView.pick(state.tree, offsetX, offsetY));
  });
  on(canvas, "wheel", (event) => {
    event.preventDefault();
    state.tree.zoom = clamp(state.tree.zoom * 1.25 ** -Math.sign(event.deltaY), 1, MOST_ZOOM);
  });
  on(profile.canvas, "click", ({ offsetX }) => goToBranch(profile.pick(state.tree.branch, offsetX)));
  on(byId("branch"), "change", ({ target: { valueAsNumber: number } }) => {
    const points = scan.branches[number - 1]?.points;
    if (points) goToBranch({ branch: number - 1, index: Math.floor(points.length / 2) });
  });
  byId("branch").max = scan.branches.length;
  byId("tree").parentNode.hidden = byId("tree-help").hidden = false;
}

function connectToolbar() {
  for (const button of byId("layers").children) on(button, "click", () => show(button.id));
  on(byId("mask"), "change", ({ target }) => (state.mask = target.value));
  on(byId("cross"), "change", ({ target }) => (state.cross = target.checked));
  on(byId("zoom"), "input", ({ target }) => zoomTo(2 ** target.value));
  on(byId("volume"), "input", ({ target }) => (state.volume = Number(target.value)));
  on(byId("fit"), "click", fitWindow);
  on(byId("reset"), "click", reset);
  on(byId("width"), "change", ({ target: { valueAsNumber: width } }) => {
    if (width > 0) state.window.width = width;
  });
  on(byId("level"), "change", ({ target: { valueAsNumber: level } }) => {
    if (Number.isFinite(level)) state.window.level = level;
  });
  for (const name of Object.keys(scan.presets)) byId("preset").add(new Option(name));
  on(byId("preset"), "change", ({ target }) => {
    if (state.layer === "difference") show("after");
    if (target.value) Object.assign(state.window, windowOf(scan.presets[target.value]));
    target.value = "";
  });

  // The keys go back to the picture once a choice is made. Only a slider that was reached by the
  // keyboard keeps those that move it.
  document.addEventListener("pointerup", () => {
    if (document.activeElement.matches("[type=range]")) document.activeElement.blur();
  });
  byId("reset").parentNode.addEventListener("change", ({ target }) => {
    if (target.type !== "range") target.blur();
  });
  byId("layers").hidden = byId("flip").hidden = !scan.isFiltered;
  byId("mask").parentNode.hidden = !voxels.isMasked;
  byId("preset").parentNode.hidden = byId("preset").length === 1;
  byId("volume").parentNode.hidden = scan.shape[3] === 1;
  byId("volume").max = scan.shape[3] - 1;
}

const stepVolume = (by) => (state.volume = clamp(state.volume + by, 0, scan.shape[3] - 1));
const KEYS = {
  1: () => show("before"),
  2: () => show("after"),
  3: () => show("difference"),
  " ": () => show(state.layer === "before" ? "after" : "before"),
  m: () => (state.mask = { outline: "fill", fill: "off", off: "outline" }[state.mask]),
  c: () => (state.cross = !state.cross),
  f: fitWindow,
  r: reset,
  "+": () => zoomTo(state.zoom * 1.25),
  "=": () => zoomTo(state.zoom * 1.25),
  "-": () => zoomTo(state.zoom / 1.25),
  arrowup: () => stepSlice(activePane, 1),
  arrowdown: () => stepSlice(activePane, -1),
  arrowright: () => stepVolume(1),
  arrowleft: () => stepVolume(-1),
};

function pressKey(event) {
  const { target } = event;
  const key = event.key.toLowerCase();
  const isTaken =
    target.matches("select, [type=number]") ||
    (target.matches("[type=range]") && ["arrowleft", "arrowright"].includes(key));
  if (!KEYS[key] || isTaken || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  if (key === " ") target.blur(); // or its release would press the button that has the focus
  KEYS[key]();
  render();
}

async function start() {
  document.title = byId("title").textContent = scan.title;
  byId("parameters").textContent = scan.parameters.join(" · ");
  byId("notes").textContent = scan.notes.join(" ");
  for (const warning of JSON.parse(byId("said")?.textContent ?? "[]")) {
    byId("warnings").appendChild(document.createElement("li")).textContent = `Warning: ${warning}`;
    byId("warnings").hidden = false;
  }
  if (scan.reductions.length) {
    byId("reduced").hidden = false;
    byId("reduced").textContent =
      `Reduced to fit this page: ${scan.reductions.join("; ")}. The run's other files are whole.`;
  }
  document.body.style.setProperty("--mark", scan.colours.mark);

  voxels = await unpack(scan);
  panes = scan.views.map((view) => new Pane(view, scan, voxels));
  activePane = panes.find(({ view }) => view.axis === scan.mainAxis);
  document.querySelector("main").append(...panes.map(({ element }) => element));
  panes.forEach(connectPane);
  connectToolbar();
  if (scan.branches.length) connectTree();
  byId("marks").hidden = !scan.marks.length;
  document.addEventListener("keydown", pressKey);
  reset();
  document.body.dataset.state = "ready";
  render();
  new ResizeObserver(render).observe(document.querySelector("main"));
}

function fail(error) {
  byId("status").textContent =
    `The scan cannot be shown (${error.message}). ` +
    "The file may be damaged, or the browser older than 2023.";
  document.body.dataset.state = "failed";
}

// The voxels come after this script in the file.
addEventListener("DOMContentLoaded", () => start().catch(fail));
