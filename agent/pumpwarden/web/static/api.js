// Requests to the agent. Addresses are relative, so the page also works under a proxy's sub-path.

import { state } from "./state.js";

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function request(path, patienceMs, options = {}) {
  const reply = await fetch(`api/v1/${path}`, { ...options, signal: AbortSignal.timeout(patienceMs) });
  const content = await reply.json();
  if (!reply.ok) throw new Refused(reply.status, content.error);
  return content;
}

export function get(path, query = {}, patienceMs = 30_000) {
  const given = Object.entries({ language: state.language, ...query }).filter(([, value]) => value);
  return request(`${path}?${new URLSearchParams(given)}`, patienceMs);
}

export const post = (path, body = {}) =>
  request(path, 15_000, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export const stationPath = (...parts) => ["stations", ...parts].map(encodeURIComponent).join("/");
export const reportAddress = (parts, query = {}) => `api/v1/${stationPath(...parts, "report")}?${new URLSearchParams(query)}`;
