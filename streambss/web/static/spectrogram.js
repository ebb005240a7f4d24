// A spectrogram on a canvas, with axes in seconds and hertz. web/spectra.py makes its columns of bytes.
//
// A view is {start_s, end_s, low_hz, high_hz}. A picture is a view with `rows` and `data`, column after column.
//   Zoomable:  plot.show(whole); plot.view = part; plot.showDetail(pictureOfThatPart)
//   Scrolling: plot.scroll({seconds, column_s, rows, high_hz}); then plot.append(bytes), again and again
// It fills the element that it is given, whose height comes from CSS. `plot.area` lies over the picture, for marks.

const KNEE_HZ = 400; // as in spectra.py
export const warp = (hz) => Math.log1p(hz / KNEE_HZ);
export const unwarp = (height) => KNEE_HZ * Math.expm1(height);

const SOURCE_COLOURS = 8;
/** The CSS colour of the source or talker with this number, counted from 1. */
export const sourceColour = (number) => `var(--source-${((number - 1) % SOURCE_COLOURS) + 1})`;

const STOPS = [[6, 6, 18], [30, 17, 66], [88, 24, 116], [160, 46, 116], [226, 84, 84], [251, 160, 84], [253, 248, 190]];
const PALETTE = new Uint32Array(
  Uint8ClampedArray.from({ length: 1024 }, (_, index) => {
    const place = ((index >> 2) / 255) * (STOPS.length - 1);
    const below = Math.min(Math.floor(place), STOPS.length - 2);
    const [from, to] = [STOPS[below][index & 3], STOPS[below + 1][index & 3]];
    return from === undefined ? 255 : from + (to - from) * (place - below);
  }).buffer,
);

function colourIn(data, rows) {
  const columns = data.length / rows;
  const image = new ImageData(columns, rows);
  const pixels = new Uint32Array(image.data.buffer);
  for (let column = 0, index = 0; column < columns; column++) {
    for (let row = rows - 1; row >= 0; row--) pixels[row * columns + column] = PALETTE[data[index++]];
  }
  return image;
}

const sheet = (width, height) => Object.assign(document.createElement("canvas"), { width, height });

function layer({ data, rows, ...view }) {
  const canvas = sheet(data.length / rows, rows);
  canvas.getContext("2d").putImageData(colourIn(data, rows), 0, 0);
  return { ...view, canvas };
}

/** The smallest of 1, 2 and 5 times a power of ten that is at least `least`. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least * 0.999);
}

const trimmed = (number) => String(Number(number.toFixed(3))).replace("-", "−");

export class Spectrogram {
  #canvas = sheet(1, 1);
  #view = null;
  #whole = null;
  #detail = null;
  #ring = null;
  #drawPending = false;

  constructor(element, label) {
    this.area = Object.assign(document.createElement("div"), { className: "spectrogram-area" });
    this.#canvas.setAttribute("role", "img");
    this.label = label;
    element.classList.add("spectrogram");
    element.append(this.#canvas, this.area);
    new ResizeObserver(() => this.#draw()).observe(element);
  }

  set label(text) {
    this.#canvas.setAttribute("aria-label", text);
  }

  get view() {
    return this.#view;
  }

  set view(view) {
    this.#view = view;
    this.#drawSoon();
  }

  /** Replace everything by this picture. The view stays, if there is one. */
  show(picture) {
    const { start_s, end_s, low_hz, high_hz } = picture;
    [this.#whole, this.#detail, this.#ring] = [layer(picture), null, null];
    this.view = this.#view ?? { start_s, end_s, low_hz, high_hz };
  }

  /** Lay a sharper picture of one part over the whole. */
  showDetail(picture) {
    this.#detail = layer(picture);
    this.#drawSoon();
  }

  /** Start afresh as an empty strip of the last `seconds`. */
  scroll({ seconds, column_s, rows, high_hz }) {
    this.#ring = { canvas: sheet(Math.round(seconds / column_s), rows), next: 0 };
    this.#whole = this.#detail = null;
    this.view = { start_s: -seconds, end_s: 0, low_hz: 0, high_hz };
  }

  /** Add whole columns at the right of the strip. */
  append(data) {
    if (!data.length) return;
    const { canvas, next } = this.#ring;
    const image = colourIn(data.subarray(-canvas.width * canvas.height), canvas.height);
    for (const left of [next, next - canvas.width]) canvas.getContext("2d").putImageData(image, left, 0);
    this.#ring.next = (next + image.width) % canvas.width;
    this.#drawSoon();
  }

  // Places are shares of the area, from its left and from its top.
  xOf(seconds) {
    return (seconds - this.#view.start_s) / (this.#view.end_s - this.#view.start_s);
  }

  yOf(hz) {
    return (warp(this.#view.high_hz) - warp(hz)) / (warp(this.#view.high_hz) - warp(this.#view.low_hz));
  }

  secondsAt(x) {
    return this.#view.start_s + x * (this.#view.end_s - this.#view.start_s);
  }

  hzAt(y) {
    return unwarp((1 - y) * warp(this.#view.high_hz) + y * warp(this.#view.low_hz));
  }

  #drawSoon() {
    if (this.#drawPending) return;
    this.#drawPending = true;
    requestAnimationFrame(() => {
      this.#drawPending = false;
      this.#draw();
    });
  }

  #draw() {
    const canvas = this.#canvas;
    const { offsetLeft: left, offsetTop: top, offsetWidth: width, offsetHeight: height } = this.area;
    if (!width || !height) return;
    const size = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pen = canvas.getContext("2d");
    pen.resetTransform();
    pen.clearRect(0, 0, ...size);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.translate(left, top);
    pen.save();
    pen.beginPath();
    pen.rect(0, 0, width, height);
    pen.clip();
    pen.fillStyle = `rgb(${STOPS[0]})`;
    pen.fill();
    this.#drawPictures(pen, width, height);
    pen.restore();
    if (this.#view) this.#drawAxes(pen, width, height);
  }

  #drawPictures(pen, width, height) {
    for (const { canvas, start_s, end_s, low_hz, high_hz } of [this.#whole, this.#detail].filter(Boolean)) {
      const [x, y] = [this.xOf(start_s) * width, this.yOf(high_hz) * height];
      pen.drawImage(canvas, x, y, this.xOf(end_s) * width - x, this.yOf(low_hz) * height - y);
    }
    if (this.#ring) {
      const { canvas, next } = this.#ring;
      const seam = Math.round(width * (1 - next / canvas.width));
      for (const x of [seam - width, seam]) pen.drawImage(canvas, x, 0, width, height);
    }
  }

  #drawAxes(pen, width, height) {
    const { start_s, end_s, low_hz, high_hz } = this.#view;
    const style = getComputedStyle(this.#canvas);
    pen.fillStyle = style.color;
    pen.font = `${style.fontSize} ${style.fontFamily}`;

    pen.textBaseline = "top";
    pen.textAlign = "center";
    const step = roundStep(((end_s - start_s) * 56) / width);
    for (let count = Math.ceil(start_s / step - 1e-6); count * step <= end_s + 1e-6; count++) {
      const [x, text] = [this.xOf(count * step) * width, `${trimmed(count * step)} s`];
      pen.fillRect(Math.min(Math.round(x), width - 1), height, 1, 4);
      pen.fillText(text, Math.min(x, width - pen.measureText(text).width / 2), height + 7);
    }

    pen.textBaseline = "middle";
    pen.textAlign = "right";
    for (let hz = low_hz, gap = 0; ; gap = 18 / height) {
      // The roundest frequency that lies between one gap and about two above the last label.
      const [least, most] = [gap, gap + 20 / height].map((rise) => this.hzAt(this.yOf(hz) - rise));
      const steps = [10, 5, 1, 0.5, 0.1].map((factor) => factor * 10 ** Math.floor(Math.log10(most)));
      hz = [...steps, roundStep((most - least) / 3)]
        .map((each) => Math.ceil(least / each - 1e-6) * each)
        .find((each) => each <= most);
      if (!(hz <= high_hz + 1e-6)) break;
      const y = this.yOf(hz) * height;
      pen.fillRect(-4, Math.min(Math.round(y), height - 1), 4, 1);
      pen.fillText(hz < 1000 ? `${trimmed(hz)} Hz` : `${trimmed(hz / 1000)} kHz`, -7, y);
    }
  }
}
