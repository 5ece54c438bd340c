// Requests to the agent. Addresses are relative, so the page also works under a proxy's sub-path.

import { state } from "./state.js";

export class Refused extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function request(path, patienceMs, options = {}) {
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(patienceMs) });
  const content = await reply.json();
  if (!reply.ok) throw new Refused(reply.status, content.error);
  return content;
}

export function address(path, query = {}) {
  const given = Object.entries({ language: state.language, ...query }).filter(([, value]) => value);
  return `api/v1/${path}?${new URLSearchParams(given)}`;
}

export const get = (path, query = {}, patienceMs = 30_000) => request(address(path, query), patienceMs);

export const post = (path, body = {}) =>
  request(`api/v1/${path}`, 15_000, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });

export const stationPath = (...parts) => ["stations", ...parts].map(encodeURIComponent).join("/");
export const reportAddress = (parts, query = {}) => `api/v1/${stationPath(...parts, "report")}?${new URLSearchParams(query)}`;
