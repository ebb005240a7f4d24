// The editor. The server holds the work and sends its state; a tab holds only its view, selection and player.

import { Socket } from "../socket.js";
import { AnnotationForm } from "./annotation.js";
import { $, clamp, counted, enable, setText } from "./dom.js";
import { attachKeys } from "./keys.js";
import { OpenDialog, Upload } from "./opening.js";
import { showActivity, showCosts, showHistory, showSuggestions, stepText } from "./panels.js";
import { Pictures } from "./pictures.js";
import { Player } from "./player.js";
import { exportSources, mayReplace, saveAnnotations } from "./saving.js";
import { SourceCard } from "./source.js";
import { Viewport } from "./viewport.js";

const MAX_ANNOTATIONS_BYTES = 2 ** 20;

let state = { work: null, activity: null };
let cards = [];
let plots = [];
let pending = null; // this tab's command, until it is answered
let upload = null;
let wantedSteps = null; // where undo and redo are heading, when they come faster than the answers
let frame = null;

const socket = new Socket({ onMessage, onStatus });
const viewport = new Viewport(render);
const pictures = new Pictures(socket, viewport);
const player = new Player(animate, showError);
const form = new AnnotationForm(render, annotate);
const opening = new OpenDialog(open, showError);

const isIdle = () => socket.connected && !state.activity && !pending;
const when = (value) => $(`[name=when][value=${value}]`);

function showError(text) {
  $("#error").hidden = !text;
  $("#error p").textContent = text;
}

function command(message, revision = state.revision) {
  if (!isIdle()) return showError("The editor is still working, or not connected. Try again in a moment.");
  showError("");
  socket.send({ ...message, revision });
  pending = message;
  render();
  return true;
}

/** Ask first if work would be lost. Should it change meanwhile, the server refuses the old revision. */
async function replaceWork(message) {
  const { revision } = state;
  const agreed = await mayReplace(state).catch((error) => showError(`Nothing was saved: ${error.message}`));
  return agreed && command(message, revision);
}

async function open(files, settings) {
  const next = new Upload(files);
  if (await replaceWork({ type: "upload", names: next.names, sizes: next.sizes, ...settings })) upload = next;
}

async function sendPiece(request) {
  const current = upload;
  const data = await current?.piece(request).catch(() => null);
  if (!current || current !== upload) return;
  if (!data?.byteLength) {
    showError(`${current.names[request.file]} cannot be read. Choose it again.`);
    return stop();
  }
  socket.send({ type: "piece", data });
  if (current.activity.done === current.activity.total) upload = null;
  render();
}

function stop() {
  socket.send({ type: upload ? "cancel" : "stop" });
  if (upload) upload = pending = null;
  render();
}

function annotate(annotation) {
  if (annotation && isIdle()) command({ type: "annotate", annotation });
}

const asSwap = ({ source, other, low_hz, high_hz }) => ({ kind: "swap", source, other, low_hz, high_hz });
const applySwap = (band) => annotate(asSwap(band));

function adjust(band) {
  form.fill(asSwap(band));
  $("[name=low_hz]").focus();
}

function goTo(steps) {
  if (!isIdle() && pending?.type !== "go") return;
  wantedSteps = clamp(steps, 1, state.work.steps.length);
  if (pending) return;
  if (wantedSteps === state.work.done) wantedSteps = null;
  else command({ type: "go", steps: wantedSteps });
}

const goBy = (steps) => goTo((wantedSteps ?? state.work.done) + steps);

function zoom(time, frequency) {
  const chosen = form.selection;
  const seconds = chosen?.kind === "silence" ? (chosen.start_s + chosen.end_s) / 2 : player.position;
  viewport.zoom(time, frequency, seconds, chosen?.kind === "swap" ? chosen : null);
}

function onStatus(connected) {
  $("#offline").hidden = connected;
  if (upload) showError("The connection broke during the upload. Open the recording again.");
  pending = upload = wantedSteps = null;
  pictures.giveUp();
  if (!connected) render();
}

function onMessage(message) {
  if (message.type === "state") adopt(message);
  else if (message.type === "pictures") pictures.receive(message);
  else if (message.type === "more") sendPiece(message);
  else if (message.type === "error") {
    pending = upload = wantedSteps = null;
    showError(message.text);
  } else if (message.type === "done") {
    const { type } = pending ?? {};
    pending = null;
    if (type === "annotate") form.clear();
    if (wantedSteps !== null) goTo(wantedSteps);
  }
  render();
}

function adopt(next) {
  const [old, { work }, isNewRevision] = [state.work, next, next.revision !== state.revision];
  state = next;
  if (!work) {
    cards = [];
    return player.pause();
  }
  if (work.take_id !== old?.take_id || work.sources !== old.sources) {
    viewport.reset(work.duration_s, work.rate);
    const shared = { viewport, player, form, applySwap };
    cards = Array.from({ length: work.sources }, (_, index) => new SourceCard(index + 1, shared));
    plots = cards.map((card) => card.plot);
    $("#sources").replaceChildren(...cards.map((card) => card.element));
    form.reset(work.sources);
    player.reset(work.duration_s);
  }
  if (["take_id", "bases", "sources"].some((key) => work[key] !== old?.[key])) {
    const { bases, sources } = $("#restart").elements;
    [bases.value, sources.value, sources.max] = [work.bases, work.sources, work.microphones];
  }
  if (isNewRevision || next.activity) when("after").checked = true;
  if (isNewRevision && work.done) {
    setText($("#announcement"), `Step ${work.done}: ${stepText(work.steps[work.done - 1], work.done - 1)}`);
  }
}

function render() {
  const { work, activity } = state;
  $("#welcome").hidden = Boolean(work) || state.revision === undefined;
  $("#work").hidden = $("#files").hidden = !work;
  $("#unsaved").hidden = !state.unsaved;
  $("#warnings").hidden = !work?.warnings.length;
  for (const button of document.querySelectorAll("[data-idle]")) enable(button, isIdle());
  showActivity(socket.connected && (upload?.activity ?? activity));
  if (!work) return setText($("#recording"), "");

  const facts = [counted(work.microphones, "microphone"), `${work.rate / 1000} kHz`, `${work.duration_s.toFixed(1)} s`];
  setText($("#recording"), [work.names.join(", "), ...facts].join(" · "));
  setText($("#warnings"), work.warnings.join("\n"));
  document.title = `${work.names[0]} · streambss editor`;
  $("#when").disabled = work.done < 2;
  const before = when("before").checked;
  const suggestions = activity ? null : work.suggestions;
  const silences = work.steps.slice(0, work.done - before).filter((step) => step.kind === "silence");
  showHistory(work, goTo);
  showSuggestions(suggestions, applySwap, adjust);
  showCosts(work);
  for (const card of cards) card.show(form.selection, (!before && suggestions) || [], silences);
  pictures.want(plots, work, before);
  if (!activity) player.use(work.sound_id, before ? "before" : "after");
  $("#sources").ariaBusy = String(!isIdle() || !pictures.fresh);
}

/** Move the cursors, for as long as something plays. */
function animate() {
  cancelAnimationFrame(frame);
  if (player.playing) frame = requestAnimationFrame(animate);
  for (const card of cards) if (card.plot.view) card.showPlayer();
}

async function loadAnnotations(file) {
  if (file.size > MAX_ANNOTATIONS_BYTES) return showError(`${file.name} is too large for an annotations file.`);
  const data = await file.arrayBuffer().catch(() => showError(`${file.name} cannot be read. Choose it again.`));
  if (data) replaceWork({ type: "load", data });
}

function ignoreIfDisabled(event) {
  if (!event.target.closest("[aria-disabled=true]")) return;
  event.preventDefault();
  event.stopPropagation();
}

document.addEventListener("click", ignoreIfDisabled, { capture: true });
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  event.preventDefault();
  const { files } = event.dataTransfer;
  if (!files.length || !isIdle()) return;
  if (state.work && /\.json$/i.test(files[0].name)) loadAnnotations(files[0]);
  else opening.show(state.defaults, files);
});
new ResizeObserver(() => requestAnimationFrame(render)).observe($("#sources"));

$("#open").onclick = $("#open-first").onclick = () => opening.show(state.defaults);
$("#load").onclick = () => $("#annotations-file").click();
$("#annotations-file").onchange = async ({ target }) => {
  if (target.files.length) await loadAnnotations(target.files[0]);
  target.value = "";
};
$("#save").onclick = () => saveAnnotations(state.work).catch((error) => showError(`Nothing was saved: ${error.message}`));
$("#export").onclick = () => exportSources(state.work);
$("#error button").onclick = () => showError("");
$("#stop").onclick = stop;
$("#undo").onclick = () => goBy(-1);
$("#redo").onclick = () => goBy(1);
$("#resume").onclick = () => command({ type: "resume" });
$("#when").onchange = render;
$("#fit").onclick = () => viewport.fit();
for (const button of document.querySelectorAll("[data-time], [data-frequency]")) {
  button.onclick = () => zoom(Number(button.dataset.time ?? 1), Number(button.dataset.frequency ?? 1));
}
$("#restart").onsubmit = (event) => {
  event.preventDefault();
  const { bases, sources } = event.target.elements;
  replaceWork({ type: "restart", bases: bases.valueAsNumber, sources: sources.valueAsNumber });
};

attachKeys({
  ready: () => Boolean(state.work),
  play: (source) => source > cards.length || player.toggle(source),
  compare: () => when(when("before").checked ? "after" : "before").click(),
  apply: () => form.selection && form.submit(),
  clear: () => form.clear(),
  undo: () => goBy(-1),
  redo: () => goBy(1),
  zoom: (factor) => zoom(factor, factor),
  fit: () => viewport.fit(),
});
