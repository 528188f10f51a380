// Three linked planes through a scan and its labels. viewer.py describes the data.
// Places are in voxels, along axes that run to the patient's left, back and top.

const root = document.querySelector(".viewer");
const data = JSON.parse(root.querySelector("script").textContent);
const { size, spacing } = data;
const strides = [1, size[0], size[0] * size[1]];
// For each plane: the axes across it, down it and through it, and whether the second one runs up the screen.
const AXES = { Axial: [0, 1, 2, false], Coronal: [0, 2, 1, true], Sagittal: [1, 2, 0, true] };
const state = { at: [...data.start], centre: [...data.centre], fieldMm: data.field_mm, layer: 0, chosen: [] };
const readout = root.querySelector("output");

async function decodedLayer({ jpeg }) {
  const picture = new Image();
  picture.src = `data:image/jpeg;base64,${jpeg}`;
  await picture.decode();
  const context = new OffscreenCanvas(picture.width, picture.height).getContext("2d", { willReadFrequently: true });
  context.drawImage(picture, 0, 0);
  const rgba = context.getImageData(0, 0, picture.width, picture.height).data;
  const voxels = new Uint8Array(strides[2] * size[2]);
  const columns = picture.width / size[0];
  for (let k = 0, n = 0; k < size[2]; k++) {
    for (let j = 0; j < size[1]; j++) {
      const row = (Math.floor(k / columns) * size[1] + j) * picture.width + (k % columns) * size[0];
      for (let i = 0; i < size[0]; i++) voxels[n++] = rgba[4 * (row + i)];
    }
  }
  return voxels;
}

// Labels do not pass through a canvas, whose pixels some browsers disturb for privacy.
async function decodedRanks({ deflated, bytes }) {
  const text = atob(deflated);
  const packed = new Uint8Array(text.length).map((_, n) => text.charCodeAt(n));
  const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new (bytes === 1 ? Uint8Array : Uint16Array)(await new Response(stream).arrayBuffer());
}

const [ranks, ...layers] = await Promise.all([
  data.labels && decodedRanks(data.labels),
  ...data.layers.map(decodedLayer),
]);
const indexOf = (place) => place[0] + place[1] * strides[1] + place[2] * strides[2];
const clamped = (value, axis) => Math.min(Math.max(Math.round(value), 0), size[axis] - 1);

class Plane {
  constructor(element) {
    [this.across, this.down, this.through, this.upwards] = AXES[element.dataset.plane];
    this.canvas = element.querySelector("canvas");
    this.slider = element.querySelector("input");
    this.slider.max = size[this.through] - 1;
    this.slice = new OffscreenCanvas(size[this.across], size[this.down]);
    this.listen();
  }

  // Screen widths for each voxel, across and down.
  get scales() {
    return [spacing[this.across] / state.fieldMm, ((this.upwards ? -1 : 1) * spacing[this.down]) / state.fieldMm];
  }

  placeOf(event) {
    const place = [...state.at];
    place[this.across] = state.centre[this.across] + (event.offsetX / this.canvas.clientWidth - 0.5) / this.scales[0];
    place[this.down] = state.centre[this.down] + (event.offsetY / this.canvas.clientHeight - 0.5) / this.scales[1];
    return place;
  }

  step(count) {
    state.at[this.through] = clamped(state.at[this.through] + count, this.through);
    show(state.at);
  }

  listen() {
    const { canvas } = this;
    let grabbed = null;
    canvas.addEventListener("pointerdown", (event) => {
      grabbed = { place: this.placeOf(event), x: event.clientX, y: event.clientY, dragged: false };
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("pointermove", (event) => {
      const place = this.placeOf(event);
      if (grabbed) grabbed.dragged ||= Math.hypot(event.clientX - grabbed.x, event.clientY - grabbed.y) > 4;
      if (!grabbed?.dragged) return describe(place);
      for (const axis of [this.across, this.down]) state.centre[axis] += grabbed.place[axis] - place[axis];
      draw();
    });
    canvas.addEventListener("pointerup", (event) => {
      if (grabbed && !grabbed.dragged) state.at = this.placeOf(event).map(clamped);
      show(state.at);
      grabbed = null;
    });
    canvas.addEventListener("pointercancel", () => {
      grabbed = null;
    });
    canvas.addEventListener("pointerleave", () => describe(state.at));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      if (event.ctrlKey) Object.assign(state, zoomed(event.deltaY < 0 ? 1.15 : 1 / 1.15, this.placeOf(event)));
      this.step(event.ctrlKey ? 0 : -Math.sign(event.deltaY));
    });
    canvas.addEventListener("keydown", (event) => {
      const count = { ArrowUp: 1, ArrowDown: -1, PageUp: 10, PageDown: -10 }[event.key];
      if (!count) return;
      event.preventDefault();
      this.step(count);
    });
    this.slider.addEventListener("input", () => this.step(this.slider.value - state.at[this.through]));
  }

  // Call `visit(column, row, index)` for each voxel of the slice.
  each(visit) {
    const first = state.at[this.through] * strides[this.through];
    for (let v = 0; v < size[this.down]; v++) {
      for (let u = 0; u < size[this.across]; u++)
        visit(u, v, first + u * strides[this.across] + v * strides[this.down]);
    }
  }

  paint(context, colorAt) {
    const pixels = new ImageData(this.slice.width, this.slice.height);
    this.each((u, v, n) => pixels.data.set(colorAt(n), 4 * (v * pixels.width + u)));
    this.slice.getContext("2d").putImageData(pixels, 0, 0);
    context.drawImage(this.slice, -0.5, -0.5);
  }

  // Each label's own side of its borders, so that two neighbours both show.
  outlines(insetU, insetV) {
    const paths = new Map();
    const [right, below] = [strides[this.across], strides[this.down]];
    this.each((u, v, n) => {
      const rank = ranks[n];
      if (!rank) return;
      const path = paths.get(rank) ?? paths.set(rank, new Path2D()).get(rank);
      if (u === 0 || ranks[n - right] !== rank) path.rect(u - 0.5, v - 0.5, insetU, 1);
      if (u === size[this.across] - 1 || ranks[n + right] !== rank) path.rect(u + 0.5 - insetU, v - 0.5, insetU, 1);
      if (v === 0 || ranks[n - below] !== rank) path.rect(u - 0.5, v - 0.5, 1, insetV);
      if (v === size[this.down] - 1 || ranks[n + below] !== rank) path.rect(u - 0.5, v + 0.5 - insetV, 1, insetV);
    });
    return paths;
  }

  draw() {
    const side = Math.round(this.canvas.clientWidth * devicePixelRatio);
    this.canvas.width = this.canvas.height = side;
    this.slider.value = state.at[this.through];
    const context = this.canvas.getContext("2d");
    const [x, y] = this.scales.map((scale) => scale * side);
    const [pixelU, pixelV] = [devicePixelRatio / x, devicePixelRatio / Math.abs(y)];
    context.setTransform(x, 0, 0, y, side / 2 - x * state.centre[this.across], side / 2 - y * state.centre[this.down]);
    const grey = layers[state.layer];
    this.paint(context, (n) => [grey[n], grey[n], grey[n], 255]);
    if (ranks && !state.hidden) {
      context.imageSmoothingEnabled = false;
      const opacity = (rank) => (rank && (state.filled || state.chosen.includes(rank)) ? 100 : 0);
      const tints = data.labels.colors.map((color, rank) => [...color, opacity(rank)]);
      this.paint(context, (n) => tints[ranks[n]]);
      for (const [rank, path] of this.outlines(pixelU, pixelV)) {
        context.fillStyle = `rgb(${data.labels.colors[rank]})`;
        context.fill(path);
      }
    }
    context.fillStyle = "#ffdc5e";
    for (const from of [-14, 5]) {
      context.fillRect(state.at[this.across] + from * pixelU, state.at[this.down] - pixelV / 2, 9 * pixelU, pixelV);
      context.fillRect(state.at[this.across] - pixelU / 2, state.at[this.down] + from * pixelV, pixelU, 9 * pixelV);
    }
  }
}

const planes = [...root.querySelectorAll(".plane")].map((element) => new Plane(element));

function draw() {
  for (const plane of planes) plane.draw();
  const pressed = { f: state.filled, h: state.hidden };
  for (const button of root.querySelectorAll("button")) {
    const { key, layer } = button.dataset;
    if (layer || key in pressed) button.ariaPressed = layer ? Number(layer) === state.layer : Boolean(pressed[key]);
  }
}

function describe(place) {
  const voxel = place.map(Math.round);
  const inside = voxel.every((value, axis) => value === clamped(value, axis));
  const lps = data.index_to_lps.map((row) => row[0] * voxel[0] + row[1] * voxel[1] + row[2] * voxel[2] + row[3]);
  const name = ranks && inside ? `${data.labels.names[ranks[indexOf(voxel)]]} · ` : "";
  readout.textContent = `${name}LPS ${lps.map((mm) => mm.toFixed(Math.min(...spacing) < 0.9 ? 1 : 0)).join(", ")} mm`;
}

function show(place) {
  describe(place);
  draw();
}

function zoomed(factor, about = state.at) {
  const fieldMm = Math.min(Math.max(state.fieldMm / factor, 8 * Math.min(...spacing)), 4 * data.field_mm);
  const centre = state.centre.map((value, axis) => about[axis] + ((value - about[axis]) * fieldMm) / state.fieldMm);
  return { centre, fieldMm };
}

// Go to the voxel of the first of these label values that lies nearest to its middle, and tint them all.
function goTo(values) {
  state.chosen = values.map((value) => data.labels.values.indexOf(value)).filter((rank) => rank > 0);
  const places = [];
  for (let n = ranks.indexOf(state.chosen[0]); n >= 0; n = ranks.indexOf(state.chosen[0], n + 1)) {
    places.push([n % size[0], Math.floor(n / strides[1]) % size[1], Math.floor(n / strides[2])]);
  }
  if (!places.length) return;
  const middle = [0, 1, 2].map((axis) => places.reduce((sum, place) => sum + place[axis], 0) / places.length);
  const gap = (place) => Math.hypot(...place.map((value, axis) => (value - middle[axis]) * spacing[axis]));
  state.at = places.reduce((best, place) => (gap(place) < gap(best) ? place : best));
  if (state.fieldMm < data.field_mm) state.centre = [...state.at];
  show(state.at);
  root.scrollIntoView({ block: "nearest" });
}

// What each key changes in the state.
const KEYS = {
  b: () => ({ layer: (state.layer + 1) % layers.length }),
  f: () => ({ filled: !state.filled }),
  h: () => ({ hidden: !state.hidden }),
  "+": () => zoomed(1.4),
  "=": () => zoomed(1.4),
  "-": () => zoomed(1 / 1.4),
  0: () => ({ centre: [...data.centre], fieldMm: data.field_mm, chosen: [] }),
};

function press(key) {
  Object.assign(state, KEYS[key]?.());
  draw();
}

addEventListener(
  "keydown",
  (event) => event.ctrlKey || event.metaKey || event.altKey || press(event.key.toLowerCase()),
);
addEventListener("resize", draw);
for (const button of root.querySelectorAll("button")) {
  button.addEventListener("click", () => {
    if (button.dataset.layer) state.layer = Number(button.dataset.layer);
    press(button.dataset.key);
  });
}
for (const element of ranks ? document.querySelectorAll("[data-labels]") : []) {
  const go = () => goTo(element.dataset.labels.split(" "));
  element.tabIndex = 0;
  element.addEventListener("click", go);
  element.addEventListener("keydown", (event) => event.key === "Enter" && go());
}
root.querySelector(".live").hidden = false;
root.classList.add("ready");
show(state.at);
