// The array from above, with +x to the right and +y up, and the directions around it.

import { sourceColour } from "../spectrogram.js";
import { degrees, setAttributes, setChildren, setText } from "./dom.js";

const RIM = 165;
const SPOTS = 140;
const NAMES = 110;
const BOARD = 56;
const MICS = 42;
const LONGEST_NAME = 12;

const point = (azimuth, radius) => {
  const angle = (azimuth * Math.PI) / 180;
  return [radius * Math.cos(angle), -radius * Math.sin(angle)];
};
const at = (azimuth, radius) => ({ transform: `translate(${point(azimuth, radius)})` });
export const wrap = (azimuth) => ((azimuth % 360) + 360) % 360;

/** The outline from `first` counter-clockwise to `last`. */
function wedge(first, last) {
  const large = Number(wrap(last - first) > 180);
  const outer = `M${point(first, RIM)} A${RIM},${RIM} 0 ${large} 0 ${point(last, RIM)}`;
  return `${outer} L${point(last, BOARD)} A${BOARD},${BOARD} 0 ${large} 1 ${point(first, BOARD)} Z`;
}

function shape(tag, attributes, ...children) {
  const made = setAttributes(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes);
  made.append(...children);
  return made;
}

function dial() {
  const parts = [shape("circle", { class: "face", r: RIM }), shape("circle", { class: "board", r: BOARD })];
  for (let azimuth = 0; azimuth < 360; azimuth += 10) {
    const isMajor = azimuth % 30 === 0;
    parts.push(shape("path", { class: "tick", d: `M${point(azimuth, RIM)} L${point(azimuth, RIM - (isMajor ? 9 : 4))}` }));
    if (isMajor) parts.push(shape("text", at(azimuth, RIM + 20), degrees(azimuth)));
  }
  return parts;
}

function pin(azimuth) {
  const head = [point(azimuth, RIM - 3), point(azimuth - 1.8, RIM + 7), point(azimuth + 1.8, RIM + 7)];
  return shape("path", { class: "pin", d: `M${point(azimuth, BOARD)} L${head.join(" L")} L${head[0]}` });
}

function voice(number) {
  const parts = [shape("path", { class: "beam" }), shape("circle", { class: "spot", r: 14 })];
  const labels = [shape("text", { class: "digit" }, number), shape("text", { class: "called" })];
  const group = shape("g", { class: "voice", "data-talker": number }, ...parts, ...labels);
  group.style.setProperty("--colour", sourceColour(number));
  return group;
}

export class Compass {
  #svg;
  #layers = Object.fromEntries(["sectors", "pins", "cursor", "mics", "voices"].map((name) => [name, shape("g", { class: name })]));

  constructor(svg) {
    this.#svg = svg;
    this.#layers.cursor.append(shape("path", {}), shape("text", { x: -196, y: -186 }));
    svg.append(...dial(), ...Object.values(this.#layers));
  }

  /** `mics` are [x, y] from the array's centre, in any unit. */
  showArray(mics) {
    const scale = MICS / (Math.max(...mics.map((mic) => Math.hypot(...mic))) || 1);
    setChildren(this.#layers.mics, mics, ([x, y], index) => {
      const place = { class: "mic", transform: `translate(${x * scale},${-y * scale})` };
      return shape("g", place, shape("circle", { r: mics.length > 10 ? 5.5 : 7 }), shape("text", {}, index + 1));
    });
  }

  update({ talkers, pinned, ignored, microphones }) {
    const { sectors, pins, mics, voices } = this.#layers;
    setChildren(sectors, ignored, (sector) => shape("path", { class: "sector", d: wedge(...sector) }));
    setChildren(pins, pinned, pin);
    microphones.forEach((state, index) => mics.children[index].classList.toggle("faulty", state !== "ok"));
    setChildren(voices, talkers.map((talker) => talker.number), voice);
    talkers.forEach(({ azimuth, active, name }, index) => {
      const [beam, spot, digit, called] = voices.children[index].children;
      voices.children[index].classList.toggle("active", active);
      beam.setAttribute("d", wedge(azimuth - 9, azimuth + 9));
      for (const part of [spot, digit]) setAttributes(part, at(azimuth, SPOTS));
      // To the left and right of the centre, a name has room only above or below its spot.
      const [x, y] = point(azimuth, SPOTS);
      const isBeside = Math.abs(y) < 0.6 * SPOTS;
      setAttributes(called, isBeside ? { transform: `translate(${0.88 * x},${y + (y > 0 ? -26 : 26)})` } : at(azimuth, NAMES));
      const letters = [...name];
      setText(called, letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : name);
    });
  }

  showCursor(azimuth, width) {
    const [outline, label] = this.#layers.cursor.children;
    outline.setAttribute("d", wedge(azimuth - width / 2, azimuth + width / 2));
    setText(label, degrees(azimuth));
    setAttributes(this.#svg, { "aria-valuenow": azimuth, "aria-valuetext": `${azimuth} degrees` });
  }

  /** The whole degrees at which a pointer is, or null off the dial. On a talker, it is theirs. */
  azimuthOf(event) {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.#svg.getScreenCTM().inverse());
    if (Math.hypot(x, y) < BOARD || Math.hypot(x, y) > RIM + 32) return null;
    const spot = event.target.matches(".spot, .digit") && event.target.transform.baseVal[0].matrix;
    return wrap(Math.round((Math.atan2(-(spot ? spot.f : y), spot ? spot.e : x) * 180) / Math.PI));
  }
}
