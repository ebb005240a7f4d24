// Downloads, and the question that comes before unsaved work is replaced.

import { $, make } from "./dom.js";

const stem = (work) => work.names[0].replace(/\.[^.]*$/, "");
const download = (href, name) => make("a", { href, download: name }).click();

/** It is fetched first, so that it has arrived before anything replaces it. */
export async function saveAnnotations(work) {
  const response = await fetch("annotations.json");
  if (!response.ok) throw new Error(await response.text());
  const url = URL.createObjectURL(await response.blob());
  download(url, `${stem(work)}-annotations.json`);
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

export const exportSources = (work) => download("sources.zip", `${stem(work)}-sources.zip`);

/** Whether the work of this state may be replaced. */
export async function mayReplace({ unsaved, work }) {
  if (!unsaved) return true;
  const dialog = $("#losing");
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => (dialog.onclose = resolve));
  if (dialog.returnValue === "save") await saveAnnotations(work);
  return dialog.returnValue !== "";
}
