// Sending a case: a chosen or dropped file, or the example.

import { announce, blob, post } from "./api.js";
import { card, el } from "./dom.js";
import { problemsView } from "./problems.js";

const form = document.getElementById("intake");
const picker = document.getElementById("file");

/** `present` shows its arguments in the main area, and returns a signal that aborts once they are replaced. */
export function startIntake(present) {
  async function send(name, content) {
    if (!form.checkValidity()) {
      form.querySelector("details").open = true;
      form.reportValidity();
      return;
    }
    const replaced = present(card(name, {}, el("p.muted", { role: "status" }, "Sending and checking the case…")));
    try {
      const headers = { "Content-Type": "application/octet-stream" };
      const query = { ...options(), name: name.replace(/(\.(json|m|xlsx|zip))?(\.gz)?$/, "").slice(0, 100) };
      const clearing = await post("v1/clearings", { body: await content(), query, headers });
      if (!replaced.aborted) location.hash = clearing.id;
    } catch (error) {
      present(problemsView(`${name} was not accepted`, error));
    }
    announce("changed");
  }
  const sendFile = (file) => send(file.name, () => file.arrayBuffer().catch(unreadable));

  form.addEventListener("submit", (event) => event.preventDefault());
  document.getElementById("example").addEventListener("click", () => send("The example", () => blob("v1/example")));
  document.getElementById("choose").addEventListener("click", () => picker.click());
  picker.addEventListener("change", async () => {
    const [file] = picker.files;
    picker.value = ""; // so that choosing the same file again, once it is mended, is a change
    if (file) await sendFile(file);
  });
  acceptDrops((files) => {
    if (files.length === 1) return sendFile(files[0]);
    present(problemsView("Drop one file at a time", { message: "To send several CSV tables, put them in one .zip file." }));
  });
}

function unreadable() {
  throw new Error("The browser cannot read it. If it is a folder of CSV tables, put them in one .zip file.");
}

function options() {
  const given = Object.fromEntries([...new FormData(form)].filter(([, value]) => value !== ""));
  if (given.gap) given.gap = Number((given.gap / 100).toPrecision(12));
  return given;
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
