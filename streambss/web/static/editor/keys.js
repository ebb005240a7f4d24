// The page's shortcuts. A key keeps its usual meaning wherever it has one.

export function attachKeys(actions) {
  const plain = {
    " ": () => actions.play(),
    b: actions.compare,
    enter: actions.apply,
    "+": () => actions.zoom(0.5),
    "=": () => actions.zoom(0.5),
    "-": () => actions.zoom(2),
    0: actions.fit,
  };

  function actionFor({ key, target, ctrlKey, metaKey, altKey, shiftKey }) {
    const name = key?.toLowerCase();
    if (altKey || document.querySelector("dialog[open]")) return undefined;
    if (name === "escape") return actions.clear;
    const isField = target.matches("input[type=number]");
    if (ctrlKey || metaKey) {
      if (isField && target.value) return undefined;
      return { z: shiftKey ? actions.redo : actions.undo, y: actions.redo }[name];
    }
    if (isField || target.matches("select")) return undefined;
    if ((name === " " || name === "enter") && target.matches("button, summary")) return undefined;
    return /^[1-9]$/.test(name) ? () => actions.play(Number(name)) : plain[name];
  }

  document.addEventListener("keydown", (event) => {
    const action = actions.ready() && actionFor(event);
    if (!action) return;
    event.preventDefault();
    action();
  });
}
