// The service's HTTP API. Paths are relative, so the page also works behind a proxy's path prefix.

import { el } from "./dom.js";

const KEY = "gridclear-api-key";
const RECONNECT_MS = 1500;
export const UNFINISHED = ["queued", "running"];

/** Fires "unauthorized" when the service wants a key, and "changed" when a clearing is made, ends or is deleted. */
export const service = new EventTarget();
export const announce = (type) => service.dispatchEvent(new Event(type));

export const apiKey = () => sessionStorage.getItem(KEY) ?? "";
export const setApiKey = (key) => sessionStorage.setItem(KEY, key);

class ApiError extends Error {
  constructor(message, status = 0, errors = []) {
    super(message);
    Object.assign(this, { status, errors });
  }
}

async function request(method, path, { query = {}, headers = {}, ...details } = {}) {
  const search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null)).toString();
  const authorization = apiKey() ? { Authorization: `Bearer ${apiKey()}` } : {};
  const response = await fetch(search ? `${path}?${search}` : path, {
    method, headers: { ...authorization, ...headers }, cache: "no-store", ...details,
  }).catch(() => {
    throw new ApiError("The service does not answer.");
  });
  if (response.ok) return response;
  if (response.status === 401) announce("unauthorized");
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(problem.detail ?? `The service answered ${response.status}.`, response.status, problem.errors);
}

export const get = async (path, query) => (await request("GET", path, { query })).json();
export const post = async (path, details) => (await request("POST", path, details)).json();
export const remove = (path) => request("DELETE", path);
export const blob = async (path) => (await request("GET", path)).blob();

/** A plain link cannot carry the key, so the file is fetched and then handed to the browser. */
export async function download(path, name) {
  const href = URL.createObjectURL(await blob(path));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/**
 * Pass a clearing's events to `receive` in batches, from its first one until it ends or `signal` aborts.
 * EventSource cannot send a key, so this reads the stream itself, and resumes it if it breaks.
 */
export async function follow(id, signal, receive) {
  let headers = {};
  while (!signal.aborted) {
    try {
      const response = await request("GET", `v1/clearings/${id}/events`, { signal, headers });
      let ended = false;
      for await (const events of batches(response.body)) {
        headers = { "Last-Event-ID": events.at(-1).id };
        ended = !UNFINISHED.includes(events.at(-1).data.status);
        receive(events.map((event) => event.data));
      }
      if (ended) return;
    } catch (error) {
      if (error.status >= 400 && error.status < 500) throw error;
    }
    await new Promise((resume) => setTimeout(resume, RECONNECT_MS));
  }
}

async function* batches(body) {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (rest + chunk.value).split(/\r?\n\r?\n/);
    rest = blocks.pop();
    const events = blocks
      .map((block) => ({ id: block.match(/^id: ?(.*)/m)?.[1], data: block.match(/(?:^|\n)data: ?([^\n]*)/)?.[1] }))
      .filter(({ data }) => data)
      .map(({ id, data }) => ({ id, data: JSON.parse(data) }));
    if (events.length) yield events;
  }
}
