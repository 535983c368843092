// One plane of the scan. The voxels' axes run to the patient's right, front and head, and every
// view shows its two axes reversed, which is the radiologists' convention.

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const channels = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));
const transform = (rows, [x, y, z]) => rows.map(([a, b, c, d]) => a * x + b * y + c * z + d);
const indexAmong = (index, count) => `${index} (0 to ${count - 1})`;

function indexOf(shape, [x, y, z], volume) {
  return x + shape[0] * (y + shape[1] * (z + shape[2] * volume));
}

class Pane {
  constructor(view, scan, voxels) {
    Object.assign(this, { view, scan, voxels });
    [this.across, this.down] = [0, 1, 2].filter((axis) => axis !== view.axis);
    this.columns = scan.shape[this.across];
    this.rows = scan.shape[this.down];

    this.element = document.getElementById("pane").content.firstElementChild.cloneNode(true);
    this.element.id = view.name.toLowerCase();
    this.element.querySelectorAll("b").forEach((side, i) => (side.textContent = view.sides[i]));
    this.canvas = this.element.querySelector("canvas");
    this.slider = this.element.querySelector("input");
    this.slider.max = scan.shape[view.axis] - 1;
    this.slider.hidden = scan.shape[view.axis] === 1;
    this.slider.setAttribute("aria-label", `${view.name} slice`);
    this.plane = document.createElement("canvas");
    Object.assign(this.plane, { width: this.columns, height: this.rows });
  }

  // Where the plane lies on the canvas: its corner, and the size of a voxel, in pixels.
  layout(state) {
    const { width, height } = this.canvas;
    const [wide, tall] = [this.scan.spacing[this.across], this.scan.spacing[this.down]];
    const scale = state.zoom * Math.min(width / (wide * this.columns), height / (tall * this.rows));
    const [dx, dy] = [wide * scale, tall * scale];
    const centre = state.centres[this.view.axis];
    // The centre goes in the middle, as far as that leaves no edge of the canvas empty.
    const corner = (room, size, count, middle) => {
      const spare = room - size * count;
      return spare >= 0 ? spare / 2 : clamp(room / 2 - (count - 0.5 - middle) * size, spare, 0);
    };
    const left = corner(width, dx, this.columns, centre[this.across]);
    const top = corner(height, dy, this.rows, centre[this.down]);
    return { left, top, dx, dy };
  }

  // The voxel coordinates, not rounded, of a point given in CSS pixels from the canvas's corner.
  locate(state, x, y) {
    const { left, top, dx, dy } = this.layout(state);
    const ratio = this.canvas.width / this.canvas.clientWidth;
    const place = [...state.cursor];
    place[this.across] = this.columns - 0.5 - (x * ratio - left) / dx;
    place[this.down] = this.rows - 0.5 - (y * ratio - top) / dy;
    return place;
  }

  draw(state, label) {
    const { canvas, view } = this;
    canvas.width = Math.max(Math.round(canvas.clientWidth * devicePixelRatio), 1);
    canvas.height = Math.max(Math.round(canvas.clientHeight * devicePixelRatio), 1);
    const context = canvas.getContext("2d");
    const layout = this.layout(state);
    const { left, top, dx, dy } = layout;
    const voxelAt = this.indexer(state);

    this.paintPlane(state, voxelAt);
    // Enlarged voxels stay square: interpolation would be a smoothing of its own.
    context.imageSmoothingEnabled = Math.min(dx, dy) < 1;
    context.drawImage(this.plane, left, top, dx * this.columns, dy * this.rows);
    context.lineWidth = Math.max(Math.round(devicePixelRatio), 1);
    if (this.voxels.isMasked && state.mask === "outline") this.outline(context, layout, voxelAt);
    this.drawMarks(context, layout, state.cursor);
    if (state.cross) this.drawCross(context, layout, state.cursor);

    this.slider.value = state.cursor[view.axis];
    // The slice's index in the file, as the readout gives it.
    const { toStored, wholeShape } = this.scan;
    const slice = transform(toStored, state.cursor)[toStored.findIndex((row) => row[view.axis])];
    this.element.querySelector(".caption").textContent =
      `${label}\n${view.name} ${indexAmong(slice, wholeShape[view.axis])}`;
  }

  // A function from a column and a row of the plane to the index of its voxel.
  indexer(state) {
    const { shape } = this.scan;
    const strides = [1, shape[0], shape[0] * shape[1]];
    const corner = [...state.cursor];
    corner[this.across] = this.columns - 1;
    corner[this.down] = this.rows - 1;
    const first = indexOf(shape, corner, state.volume);
    const [right, below] = [strides[this.across], strides[this.down]];
    return (column, row) => first - column * right - row * below;
  }

  // The values in this plane, sorted.
  values(state) {
    const [voxelAt, valueAt] = [this.indexer(state), this.voxels.layers[state.layer]];
    const values = new Float64Array(this.columns * this.rows).map((_, i) =>
      valueAt(voxelAt(i % this.columns, Math.floor(i / this.columns))),
    );
    return values.filter(Number.isFinite).sort();
  }

  paintPlane(state, voxelAt) {
    const { columns, rows } = this;
    const image = new ImageData(columns, rows);
    const pixels = image.data;
    const valueAt = this.voxels.layers[state.layer];
    const isFilled = state.mask === "fill" && this.voxels.isMasked;
    const { level, width } = state.window;
    const maskColour = channels(this.scan.colours.mask);
    const noValueColour = channels(this.scan.colours.noValue);
    for (let row = 0, at = 0; row < rows; row++) {
      for (let column = 0; column < columns; column++, at += 4) {
        const voxel = voxelAt(column, row);
        const grey = 255 * clamp((valueAt(voxel) - level) / width + 0.5, 0, 1);
        const tint = isFilled && isFilled(voxel) ? 0.45 : 0;
        for (let c = 0; c < 3; c++) {
          const plain = Number.isNaN(grey) ? noValueColour[c] : grey;
          pixels[at + c] = plain + tint * (maskColour[c] - plain);
        }
        pixels[at + 3] = 255;
      }
    }
    this.plane.getContext("2d").putImageData(image, 0, 0);
  }

  outline(context, { left, top, dx, dy }, voxelAt) {
    const { columns, rows } = this;
    const holds = (column, row) =>
      column >= 0 && row >= 0 && column < columns && row < rows &&
      this.voxels.isMasked(voxelAt(column, row));
    const thick = context.lineWidth;
    const x = (column) => Math.round(left + column * dx - thick / 2);
    const y = (row) => Math.round(top + row * dy - thick / 2);
    context.fillStyle = this.scan.colours.mask;
    for (let row = 0; row <= rows; row++) {
      for (let column = 0; column <= columns; column++) {
        const here = holds(column, row);
        if (here !== holds(column - 1, row)) {
          context.fillRect(x(column), y(row), thick, y(row + 1) - y(row) + thick);
        }
        if (here !== holds(column, row - 1)) {
          context.fillRect(x(column), y(row), x(column + 1) - x(column) + thick, thick);
        }
      }
    }
  }

  // The user's points, in their own slice and the two beside it.
  drawMarks(context, { left, top, dx, dy }, cursor) {
    for (const { kind, point } of this.scan.marks) {
      const place = transform(this.scan.fromPatient, point);
      if (Math.abs(place[this.view.axis] - cursor[this.view.axis]) > 1.5) continue;
      const x = left + (this.columns - 0.5 - place[this.across]) * dx;
      const y = top + (this.rows - 0.5 - place[this.down]) * dy;
      drawMark(context, kind, x, y, 7 * devicePixelRatio, this.scan.colours);
    }
  }

  // Four short arms, which leave the voxel itself in view.
  drawCross(context, { left, top, dx, dy }, cursor) {
    const x = left + (this.columns - 0.5 - cursor[this.across]) * dx;
    const y = top + (this.rows - 0.5 - cursor[this.down]) * dy;
    const [near, far] = [8 * devicePixelRatio, 22 * devicePixelRatio];
    context.lineWidth = 2 * devicePixelRatio;
    context.strokeStyle = this.scan.colours.mark;
    context.beginPath();
    for (const [u, v] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
      context.moveTo(x + u * near, y + v * near);
      context.lineTo(x + u * far, y + v * far);
    }
    context.stroke();
  }
}
