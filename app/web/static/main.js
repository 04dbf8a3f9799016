// Starts the page, and shows whatever the address names: after the #, a clearing's id or two to compare; or else the welcome.

import { apiKey, service, setApiKey } from "./api.js";
import { showClearing } from "./clearing.js";
import { showComparison } from "./comparison.js";
import { fill } from "./dom.js";
import { startIntake } from "./intake.js";
import { startList } from "./list.js";
import { destroyCharts } from "./plot.js";

const byId = (id) => document.getElementById(id);
const main = byId("main");
let leaving = new AbortController();

/** Put `content` in the main area, in place of whatever ran there. The signal aborts when it is replaced in turn. */
function present(...content) {
  leaving.abort();
  leaving = new AbortController();
  destroyCharts();
  document.title = "gridclear";
  fill(main, content);
  return leaving.signal;
}

function route() {
  const [, id, other] = location.hash.match(/^#([\w-]+)(?:\/([\w-]+))?$/) ?? [];
  if (other) showComparison([id, other], main, present());
  else if (id) showClearing(id, main, present());
  else present(byId("welcome").content.cloneNode(true));
}

function reveal() {
  main.focus({ preventScroll: true });
  main.scrollIntoView({ block: "start" });
  if (main.offsetTop < innerHeight / 3) scrollTo(0, 0);
}

function startKeyDialog() {
  const dialog = byId("key-dialog");
  let asked = false;
  function open(reason) {
    byId("key-reason").textContent = reason;
    byId("key").value = apiKey();
    dialog.returnValue = "";
    dialog.showModal();
  }
  byId("key-open").addEventListener("click", () => open("A service with API keys shows each key only its own clearings."));
  service.addEventListener("unauthorized", () => {
    if (!asked && !dialog.open) open(apiKey() ? "The service did not accept this key." : "This service needs an API key.");
    asked = true;
  });
  dialog.addEventListener("close", () => {
    if (dialog.returnValue !== "save") return;
    setApiKey(byId("key").value.trim());
    location.reload();
  });
}

addEventListener("hashchange", () => {
  route();
  reveal();
});
byId("skip").addEventListener("click", reveal);
startKeyDialog();
startIntake((...content) => {
  if (location.hash) history.pushState(null, "", "#");
  const signal = present(...content);
  reveal();
  return signal;
});
startList();
route();
