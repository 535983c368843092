// The vessel tree, which can be turned, and the diameter along one of its branches.
// A branch's points are [R, A, S, diameter], in mm.

const PICK_REACH = 12; // pixels by which a click may miss a branch
const SHADES = 8; // steps of depth, from dim at the back to bright in front

function sized(canvas) {
  canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
  canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.lineCap = context.lineJoin = "round";
  context.font = "12px system-ui, sans-serif";
  return context;
}

// A seed point is a ring, and an exclude point a cross.
function drawMark(context, kind, x, y, size, colours) {
  context.strokeStyle = colours[kind];
  context.lineWidth = size / 3;
  context.beginPath();
  if (kind === "seed") context.arc(x, y, size, 0, 2 * Math.PI);
  for (const slant of kind === "seed" ? [] : [-size, size]) {
    context.moveTo(x - size, y - slant);
    context.lineTo(x + size, y + slant);
  }
  context.stroke();
}

class TreeView {
  constructor(canvas, scan) {
    Object.assign(this, { canvas, scan, drawn: "" });
    const points = [
      ...scan.branches.flatMap((branch) => branch.points),
      ...scan.marks.map((mark) => mark.point),
    ];
    const extreme = (pick, axis) => points.reduce((a, p) => pick(a, p[axis]), points[0][axis]);
    this.middle = [0, 1, 2].map((axis) => (extreme(Math.min, axis) + extreme(Math.max, axis)) / 2);
    const reach = (p) => Math.hypot(...this.middle.map((at, axis) => p[axis] - at)) + (p[3] ?? 0);
    this.radius = points.reduce((most, point) => Math.max(most, reach(point)), 1);
  }

  // A function from a point to its pixels and its nearness, from -1 to 1. Unturned, the patient is
  // seen from the front. Zooming closes in on the chosen place.
  projector({ turn, tilt, zoom, branch, index }) {
    const chosen = this.scan.branches[branch].points[index];
    const middle = this.middle.map((at, axis) => chosen[axis] + (at - chosen[axis]) / zoom);
    const { clientWidth, clientHeight } = this.canvas;
    const scale = (zoom * Math.min(clientWidth, clientHeight)) / (2.1 * this.radius);
    const [c, s, ct, st] = [Math.cos(turn), Math.sin(turn), Math.cos(tilt), Math.sin(tilt)];
    const project = (point) => {
      const [r, a, up] = middle.map((at, axis) => point[axis] - at);
      const [right, front] = [a * s - r * c, a * c + r * s];
      return [
        clientWidth / 2 + scale * right,
        clientHeight / 2 - scale * (up * ct - front * st),
        (front * ct + up * st) / this.radius,
      ];
    };
    return Object.assign(project, { scale });
  }

  // The branch and the point of it that are under a pixel, if any are.
  pick(tree, x, y) {
    const project = this.projector(tree);
    let [best, least] = [null, PICK_REACH];
    this.scan.branches.forEach(({ points }, branch) =>
      points.forEach((point, index) => {
        const [u, v] = project(point);
        const gap = Math.hypot(u - x, v - y);
        if (gap < least) [best, least] = [{ branch, index }, gap];
      }),
    );
    return best;
  }

  draw(tree) {
    const { canvas, scan } = this;
    const wanted = JSON.stringify([tree, canvas.clientWidth, canvas.clientHeight]);
    if (wanted === this.drawn) return; // a large tree would slow the slices down
    this.drawn = wanted;
    const context = sized(canvas);
    const project = this.projector(tree);
    for (const [shade, width, path] of this.strokes(project, tree.branch)) {
      const colour = channels(shade === SHADES ? scan.colours.mark : scan.colours.mask);
      const light = Math.min(0.3 + (0.7 * shade) / (SHADES - 1), 1);
      context.strokeStyle = `rgb(${colour.map((value) => value * light)})`;
      context.lineWidth = width;
      context.stroke(path);
    }
    for (const { kind, point } of scan.marks) {
      const [x, y] = project(point);
      drawMark(context, kind, x, y, 7, scan.colours);
    }
    const [x, y] = project(scan.branches[tree.branch].points[tree.index]);
    context.fillStyle = "#fff";
    context.fillRect(x - 2.5, y - 2.5, 5, 5);
    this.drawLetters(context, project);
  }

  // The segments, gathered by shade and width and with the farthest first. The chosen are last.
  strokes(project, chosen) {
    const gathered = new Map();
    this.scan.branches.forEach(({ points }, branch) => {
      const seen = points.map(project);
      for (let i = 1; i < points.length; i++) {
        const depth = clamp(Math.floor(((seen[i][2] + 1) / 2) * SHADES), 0, SHADES - 1);
        const shade = branch === chosen ? SHADES : depth;
        const width = Math.max(Math.round(2 * points[i][3] * project.scale) / 2, 1);
        const key = `${shade} ${width}`;
        if (!gathered.has(key)) gathered.set(key, [shade, width, new Path2D()]);
        const path = gathered.get(key)[2];
        path.moveTo(seen[i - 1][0], seen[i - 1][1]);
        path.lineTo(seen[i][0], seen[i][1]);
      }
    });
    return [...gathered.values()].sort((one, other) => one[0] - other[0]);
  }

  drawLetters(context, project) {
    const [x, y] = project(this.middle);
    context.fillStyle = context.strokeStyle = "#98a2b3";
    context.lineWidth = 1;
    context.textAlign = "center";
    context.textBaseline = "middle";
    [..."RAS"].forEach((letter, axis) => {
      const [u, v] = project(this.middle.map((at, i) => at + (i === axis) / project.scale));
      const towards = (pixels) => [36 + pixels * (u - x), 36 + pixels * (v - y)];
      context.beginPath();
      context.moveTo(...towards(0));
      context.lineTo(...towards(18));
      context.stroke();
      context.fillText(letter, ...towards(27));
    });
  }
}

class Profile {
  static LEFT = 44;
  static MARGIN = 20;

  constructor(canvas, scan) {
    Object.assign(this, { canvas, scan });
  }

  // Each point's place across the chart.
  places(branch) {
    const { points } = this.scan.branches[branch];
    let sum = 0;
    const arcs = points.map(
      (point, i) => (sum += i && Math.hypot(...[0, 1, 2].map((a) => point[a] - points[i - 1][a]))),
    );
    const width = this.canvas.clientWidth - Profile.LEFT - Profile.MARGIN;
    return arcs.map((arc) => Profile.LEFT + (width * arc) / (sum || 1));
  }

  pick(branch, x) {
    const gaps = this.places(branch).map((place) => Math.abs(place - x));
    return { branch, index: gaps.indexOf(Math.min(...gaps)) };
  }

  draw({ branch, index }) {
    const context = sized(this.canvas);
    const { points, length } = this.scan.branches[branch];
    const xs = this.places(branch);
    const highest = Math.ceil(1.1 * Math.max(...points.map((point) => point[3])));
    const bottom = this.canvas.clientHeight - Profile.MARGIN;
    const y = (diameter) => bottom - ((bottom - Profile.MARGIN) * diameter) / highest;
    context.fillStyle = "#98a2b3";
    context.textAlign = "right";
    for (const tick of [0, highest / 2, highest]) {
      context.fillText(tick, Profile.LEFT - 6, y(tick) + 4);
      context.fillRect(xs[0], y(tick), xs.at(-1) - xs[0], 0.3);
    }
    context.fillText(`${length.toFixed(1)} mm along the branch`, xs.at(-1), bottom + 15);
    context.fillText(`Diameter here: ${points[index][3].toFixed(2)} mm`, xs.at(-1), 14);
    context.strokeStyle = this.scan.colours.mark;
    context.lineWidth = 2;
    context.beginPath();
    points.forEach((point, i) => context.lineTo(xs[i], y(point[3])));
    context.stroke();
    context.fillStyle = "#fff";
    context.fillRect(xs[index] - 2.5, y(points[index][3]) - 2.5, 5, 5);
  }
}
