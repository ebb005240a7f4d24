// Small helpers. Text only ever enters the page as text nodes.

export const $ = (selector) => document.querySelector(selector);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Unlike `disabled`, this leaves the keyboard's focus where it is. */
export const enable = (button, enabled) => button.setAttribute("aria-disabled", !enabled);

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a screen reader would say it again
}

const shown = new WeakMap();

/** Refill `list` if `content` has changed, and keep the focus on the button in the same place. */
export function refill(list, content, children) {
  const key = JSON.stringify(content);
  if (shown.get(list) === key) return false;
  shown.set(list, key);
  const focused = [...list.querySelectorAll("button")].indexOf(document.activeElement);
  list.replaceChildren(...children());
  list.querySelectorAll("button")[focused]?.focus();
  return true;
}

export const bandText = ({ low_hz, high_hz }) => `${Math.round(low_hz)}–${Math.round(high_hz)} Hz`;
export const counted = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
