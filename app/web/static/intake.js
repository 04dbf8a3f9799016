// Sending a case: a chosen or dropped file with its tables and options, or the example.

import { announce, blob, post } from "./api.js";
import { button, card, el, fill } from "./dom.js";
import { offerResults } from "./list.js";
import { problemsView } from "./problems.js";

const form = document.getElementById("intake");
const picker = document.getElementById("file");
const SEVERAL = "Put a case's CSV tables in one .zip file. Choose a grid's load profile and unit table under “Grid files”.";

/** `present` shows its arguments in the main area, and returns a signal that aborts once they are replaced. */
export function startIntake(present) {
  async function send(name, content, fields) {
    const invalid = form.querySelector(":invalid");
    if (invalid) {
      invalid.closest("details").open = true;
      form.reportValidity();
      return;
    }
    const replaced = present(card(name, {}, el("p.muted", { role: "status" }, "Sending and checking the case…")));
    try {
      const body = new FormData();
      body.set("case", await content(), name);
      body.set("name", name.replace(/(\.(json|m|mat|xlsx|zip|nc|raw))?(\.gz)?$/i, "").slice(0, 100));
      for (const field of fields) await add(body, field);
      const clearing = await post("v1/clearings", { body });
      if (!replaced.aborted) location.hash = clearing.id;
    } catch (error) {
      present(problemsView(`${name} was not accepted`, error));
    }
    announce("changed");
  }
  function sendFile(file) {
    fill(document.getElementById("again"), button(`Send ${file.name} again`, () => sendFile(file), "plain"));
    return send(file.name, () => read(file), given());
  }

  form.addEventListener("submit", (event) => event.preventDefault());
  document.getElementById("example").addEventListener("click", () =>
    send("The example", () => blob("v1/example"), given().filter((field) => !field.closest("#grid-files"))));
  document.getElementById("choose").addEventListener("click", () => picker.click());
  picker.addEventListener("change", async () => {
    const [file] = picker.files;
    picker.value = ""; // so that choosing the same file again, once it is mended, is a change
    if (file) await sendFile(file);
  });
  acceptDrops((files) => (files.length === 1 ? sendFile(files[0]) : present(problemsView("Drop one file at a time", { message: SEVERAL }))));
  for (const control of [form.elements.day_ahead, form.elements.after]) {
    const refresh = offerResults(control);
    control.closest("details").addEventListener("toggle", refresh);
  }
  form.addEventListener("input", showGiven);
  showGiven();
}

/** The fields that the reader has changed. */
function given() {
  const changed = (field) => (field.type === "checkbox" ? field.checked : field.options ? field.selectedIndex > 0 : field.value !== "");
  return [...form.elements].filter((field) => field.name && changed(field));
}

/** They outlast a clearing, and their sections may be closed, so they are named where the next file is chosen. */
function showGiven() {
  const names = given().map((field) => field.files?.[0].name ?? field.closest("label").textContent.trim().split(/[,\n]/)[0]);
  function reset() {
    form.reset();
    showGiven();
  }
  fill(document.getElementById("given"), names.length > 0 && [`With: ${names.join(", ")}. `, button("Reset", reset, "plain")]);
}

async function add(body, field) {
  if (field.files) body.set(field.name, await read(field.files[0]), field.files[0].name);
  else body.set(field.name, field.name === "gap" ? `${field.value}%` : field.value);
}

async function read(file) {
  const content = await file.arrayBuffer().catch(() => {
    throw new Error(`The browser cannot read ${file.name}. If it has changed, choose it again. If it is a folder, zip it.`);
  });
  return new Blob([content]);
}

function acceptDrops(receive) {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  const highlight = (on) => document.body.classList.toggle("dragging", on);
  document.addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    highlight(true);
  });
  document.addEventListener("dragleave", () => highlight(false));
  document.addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    highlight(false);
    receive(event.dataTransfer.files);
  });
}
