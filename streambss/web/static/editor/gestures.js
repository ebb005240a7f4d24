// What the mouse, fingers and arrow keys do on one picture.

import { clamp } from "./dom.js";

const DRAG_PX = 4;
const GRIP_PX = 7;
const PINCH_PX = 40; // fingers closer than this along an axis do not zoom it
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] };

// `actions` has tool(), selection(), select(first, second), restore(selection) and seek(seconds).
export function attachGestures(element, plot, viewport, actions) {
  const { area } = plot;
  const pointers = new Map();
  let drag = null;

  function place(event) {
    const { left, top, width, height } = area.getBoundingClientRect();
    return { x: (event.clientX - left) / width, y: (event.clientY - top) / height, width, height };
  }

  const valueAt = ({ x, y }) =>
    actions.tool() === "swap" ? plot.hzAt(clamp(y, 0, 1)) : plot.secondsAt(clamp(x, 0, 1));

  /** If the pointer is on one edge of the selection, the other edge. */
  function oppositeEdge({ x, y, width, height }) {
    const chosen = actions.selection();
    if (chosen?.kind !== actions.tool()) return undefined;
    const isBand = chosen.kind === "swap";
    const edges = isBand ? [chosen.low_hz, chosen.high_hz] : [chosen.start_s, chosen.end_s];
    const gaps = edges.map((edge) => Math.abs(isBand ? (plot.yOf(edge) - y) * height : (plot.xOf(edge) - x) * width));
    return Math.min(...gaps) <= GRIP_PX ? edges[gaps[0] < gaps[1] ? 1 : 0] : undefined;
  }

  function pinch(from, to, still) {
    const along = (axis, size) => {
      const [before, after] = [from, to].map((finger) => Math.abs(finger[axis] - still[axis]) * size);
      return { factor: Math.min(before, after) > PINCH_PX ? before / after : 1, middle: (from[axis] + still[axis]) / 2 };
    };
    const [x, y] = [along("x", to.width), along("y", to.height)];
    viewport.move(
      { factor: x.factor, anchor: x.middle, shift: (from.x - to.x) / 2 },
      { factor: y.factor, anchor: 1 - y.middle, shift: (to.y - from.y) / 2 },
    );
  }

  area.addEventListener("pointerdown", (event) => {
    if (event.button > 1 || event.target.closest("button")) return;
    event.preventDefault();
    element.focus({ preventScroll: true, focusVisible: false });
    area.setPointerCapture(event.pointerId);
    const start = place(event);
    pointers.set(event.pointerId, start);
    if (pointers.size > 1) return abandon();
    const pans = actions.tool() === "pan" || event.shiftKey || event.button === 1;
    drag = { start, pans, moved: false, earlier: actions.selection(), fixed: oppositeEdge(start) ?? valueAt(start) };
  });

  function abandon() {
    if (drag?.moved && !drag.pans) actions.restore(drag.earlier);
    drag = null;
  }

  area.addEventListener("pointermove", (event) => {
    const [from, to] = [pointers.get(event.pointerId), place(event)];
    if (!from) {
      const grip = actions.tool() === "swap" ? "ns-resize" : "ew-resize";
      area.style.cursor = plot.view && oppositeEdge(to) !== undefined ? grip : "";
      return;
    }
    pointers.set(event.pointerId, to);
    if (pointers.size === 2) pinch(from, to, [...pointers.values()].find((finger) => finger !== to));
    if (!drag) return;
    drag.moved ||= Math.hypot((to.x - drag.start.x) * to.width, (to.y - drag.start.y) * to.height) > DRAG_PX;
    if (drag.pans) viewport.move({ shift: from.x - to.x }, { shift: to.y - from.y });
    else if (drag.moved) actions.select(drag.fixed, valueAt(to));
  });

  area.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && drag && !drag.moved) actions.seek(plot.secondsAt(drag.start.x));
    drag = null;
  });

  area.addEventListener("pointercancel", (event) => {
    pointers.delete(event.pointerId);
    abandon();
  });

  function onWheel(event) {
    const { x, y, width } = place(event);
    const [across, down] = [event.deltaX, event.deltaY].map((delta) => delta * (event.deltaMode ? 30 : 1));
    if (event.ctrlKey || event.metaKey) {
      const factor = Math.exp(clamp(down, -30, 30) / 100);
      viewport.move({ factor, anchor: x }, { factor, anchor: 1 - y });
    } else if (event.shiftKey || Math.abs(across) > Math.abs(down)) {
      viewport.move({ shift: (across || down) / width });
    } else return; // the plain wheel scrolls the page
    event.preventDefault();
  }
  area.addEventListener("wheel", onWheel, { passive: false });

  element.addEventListener("keydown", (event) => {
    const step = ARROWS[event.key];
    if (!step || event.altKey || viewport.view === viewport.whole) return;
    event.preventDefault();
    viewport.move({ shift: step[0] / 5 }, { shift: step[1] / 5 });
  });
}
