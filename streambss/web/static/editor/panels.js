// The panels beside the pictures: suggestions, history, the cost curve and progress.

import { $, bandText, counted, enable, make, refill, setText } from "./dom.js";

const COMPILING = "Compiling the kernels for this many microphones. That happens only once, and can take a minute.";
const twoLines = (first, second) => [first, make("small", {}, second)];

export function stepText(step, index) {
  if (step.kind === "swap") return `Swap ${bandText(step)}`;
  if (step.kind === "silence") return `Silence ${step.start_s}–${step.end_s} s`;
  return index ? "More iterations" : "First separation";
}

function stepDetails({ kind, source, other, method, iterations }) {
  const who = { swap: `Sources ${source} and ${other}, `, silence: `Source ${source}, method (${method}), ` };
  return (who[kind] ?? "") + counted(iterations, "iteration");
}

export function showHistory({ steps, done }, goTo) {
  const list = $("#history");
  const entry = (step, index) => {
    const button = make("button", { onclick: () => goTo(index + 1) });
    button.append(...twoLines(stepText(step, index), stepDetails(step) + (index < done ? "" : ", undone")));
    button.classList.toggle("undone", index >= done);
    if (index + 1 === done) button.ariaCurrent = "step";
    return make("li", {}, button);
  };
  if (refill(list, [steps, done], () => steps.map(entry))) {
    list.scrollTop = (list.children[done - 1]?.offsetTop ?? 0) - list.clientHeight / 2;
  }
  enable($("#undo"), done > 1);
  enable($("#redo"), done < steps.length);
}

/** `suggestions` is null while they are not known. */
export function showSuggestions(suggestions, apply, adjust) {
  const entry = (band) => {
    const strength = band.confidence >= 0.7 ? "likely" : band.confidence >= 0.35 ? "possible" : "doubtful";
    const button = (label, className, action) =>
      make("button", { className, ariaLabel: `${label} ${bandText(band)}`, onclick: () => action(band) }, label);
    const text = make("p", {}, ...twoLines(bandText(band), `${band.source} and ${band.other}, ${strength}`));
    return make("li", {}, text, button("Adjust", "quiet", adjust), button("Swap", "", apply));
  };
  refill($("#suggestions"), suggestions, () => (suggestions ?? []).map(entry));
  $("#no-suggestions").hidden = suggestions?.length > 0;
  setText($("#no-suggestions"), suggestions ? "No band looks swapped." : "Looking…");
}

export function showCosts({ costs, iterations, steps, done }) {
  const finite = costs.filter(Number.isFinite);
  const [lowest, highest] = [Math.min(...finite), Math.max(...finite)];
  // The root keeps the slow end of the descent visible beside its steep start.
  const height = (cost) => 100 - 100 * Math.sqrt((cost - lowest) / (highest - lowest || 1));
  const points = finite.map((cost, index) => `${(100 * index) / (finite.length - 1 || 1)},${height(cost)}`);
  $("#costs").setAttribute("d", points.length ? `M${points.join(" ")}` : "");
  let sum = 0;
  const ends = steps.slice(0, done).map((step) => (sum += step.iterations));
  const lines = ends.filter((end) => end < iterations).map((end) => `M${(100 * end) / iterations},-4v108`);
  $("#steps").setAttribute("d", lines.join(""));
  setText($("#iterations"), `Cost over ${counted(iterations, "iteration")}`);
}

export function showActivity(activity) {
  $("#activity").hidden = !activity;
  if (!activity) return;
  setText($("#activity p"), activity.compiling ? COMPILING : `${activity.label}…`);
  if (activity.total && !activity.compiling) $("#activity progress").value = activity.done / activity.total;
  else $("#activity progress").removeAttribute("value");
}
