// The annotation in the making. Its fields hold it, whether a drag or the keyboard filled them in.

import { $, make } from "./dom.js";

const EDGES = { swap: ["low_hz", "high_hz"], silence: ["start_s", "end_s"] };

export class AnnotationForm {
  kind = "swap";
  #form = $("#annotation");
  #fields = this.#form.elements;

  constructor(onChange, onSubmit) {
    this.onChange = onChange;
    for (const radio of document.getElementsByName("tool")) radio.onchange = () => this.#changed();
    this.#form.oninput = ({ target }) => this.#changed(target.name);
    $("#clear").onclick = () => this.clear();
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      onSubmit(this.selection);
    };
  }

  get tool() {
    return $("[name=tool]:checked").value;
  }

  /** The annotation, or null while an edge is missing. */
  get selection() {
    const { kind } = this;
    const { source, other, method } = this.#fields;
    const edges = EDGES[kind].map((name) => this.#fields[name].valueAsNumber).sort((a, b) => a - b);
    if (!edges.every((edge) => edge >= 0)) return null;
    const rest = kind === "swap" ? { other: Number(other.value) } : { method: method.value };
    return { kind, source: Number(source.value), ...rest, [EDGES[kind][0]]: edges[0], [EDGES[kind][1]]: edges[1] };
  }

  reset(sources) {
    for (const select of [this.#fields.source, this.#fields.other]) {
      const options = Array.from({ length: sources }, (_, i) => make("option", { value: i + 1 }, `Source ${i + 1}`));
      select.replaceChildren(...options);
    }
    const swap = $("[name=tool][value=swap]");
    swap.disabled = sources < 2;
    if (swap.disabled) $("[name=tool][value=silence]").checked = true;
    this.clear();
  }

  /** From a drag between two values of the tool's axis. */
  select(source, ...edges) {
    const digits = this.kind === "swap" ? 0 : 2;
    const [first, last] = edges.map((edge) => Number(edge.toFixed(digits))).sort((a, b) => a - b);
    this.fill({ kind: this.kind, source, [EDGES[this.kind][0]]: first, [EDGES[this.kind][1]]: last });
  }

  fill(annotation) {
    if (!annotation) return this.clear();
    const { kind, ...values } = annotation;
    $(`[name=tool][value=${kind}]`).checked = true;
    for (const [name, value] of Object.entries(values)) this.#fields[name].value = value;
    this.#changed();
  }

  clear() {
    // Unlike emptying the fields, a reset does not make them look wrong.
    const choices = [...this.#form.querySelectorAll("select")].map((select) => [select, select.value]);
    this.#form.reset();
    for (const [select, value] of choices) select.value = value;
    this.#changed();
  }

  submit() {
    this.#form.requestSubmit();
  }

  #changed(edited) {
    if (this.tool !== "pan") this.kind = this.tool;
    $("#sources").dataset.tool = this.tool;
    for (const part of this.#form.querySelectorAll("[data-kind]")) {
      part.hidden = part.dataset.kind !== this.kind;
      for (const field of part.children) field.disabled = part.hidden;
    }
    const { source, other } = this.#fields;
    if (source.value === other.value && source.length > 1) {
      (edited === "other" ? source : other).value = source.value === "1" ? 2 : 1;
    }
    this.#form.classList.toggle("filled", this.selection !== null);
    this.onChange();
  }
}
