// What an operator does. Whatever can move a pump or lose data is confirmed first.

import { Refused, post, stationPath } from "./api.js";
import { h } from "./dom.js";
import { t } from "./format.js";
import { change, refresh, remember, state } from "./state.js";

const needsName = () => !state.session.login_required;
const failure = (error) => (error instanceof Refused ? t("not_done", { cause: error.message }) : t("no_answer"));
const nameField = () =>
  h("label", t("your_name"), h("input", { name: "by", value: state.name, required: true, maxlength: 80, autocomplete: "name" }));

async function send(station, path, body) {
  await post(stationPath(station.name, ...path), { by: state.name, ...body });
  refresh({ notice: null });
}

/** The dialog stays open, and says why, if `act` fails. */
function ask(title, parts, verb, act) {
  const [dialog, error] = [document.querySelector("dialog"), h("p.error", { role: "alert" })];
  const submit = h("button.primary", verb);
  async function onsubmit(event) {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(event.target));
    if (values.by !== undefined) remember("name", values.by.trim());
    submit.disabled = true;
    try {
      await act(values);
      dialog.close();
    } catch (cause) {
      error.textContent = failure(cause);
    }
    submit.disabled = false;
  }
  const cancel = h("button", { type: "button", onclick: () => dialog.close() }, t("cancel"));
  dialog.replaceChildren(
    h("form", { onsubmit }, h("h2", title), parts, needsName() && nameField(), error, h("div.buttons", cancel, submit)),
  );
  dialog.showModal();
}

export const askName = () => ask(t("name"), [], t("save"), () => {});

export function atOnce(station, path, body) {
  send(station, path, body).catch((error) => change({ notice: failure(error) }));
}

function answer(station, alarm, verb, action, body) {
  const path = ["alarms", alarm.id, action];
  if (needsName() && !state.name) ask(t(verb), h("p", alarm.message), t(verb), () => send(station, path, body));
  else atOnce(station, path, body);
}

export const acknowledge = (station, alarm) => answer(station, alarm, "acknowledge", "acknowledge");
export const acknowledgeLinks = (count) =>
  ask(t("acknowledge_links"), h("p", t("acknowledge_links_what", { count })), t("acknowledge"), async () => {
    await post("fleet/acknowledge", { by: state.name, code: "no_link" });
    refresh({ notice: null });
  });
export const unshelve = (station, alarm) => answer(station, alarm, "unshelve", "shelve", { hours: 0 });

export function shelve(station, alarm) {
  const most = station.settings.longest_shelf_hours;
  const hours = h("input", { name: "hours", type: "number", min: 0.01, max: most, step: "any", value: Math.min(8, most), required: true });
  ask(t("shelve"), [h("p", alarm.message), h("label", t("shelve_for", { most }), hours)], t("shelve"), (values) =>
    send(station, ["alarms", alarm.id, "shelve"], { hours: Number(values.hours) }),
  );
}

export function setMode(station, mode) {
  const title = `${station.name}: ${t("mode_ask", { mode: t(mode) })}`;
  ask(title, h("p", t(`mode_${mode}`)), t("confirm"), () => send(station, ["mode"], { mode }));
}

export function resetLockout(station) {
  const title = `${station.name}: ${t("reset_lockout")}`;
  ask(title, h("p", t("mode_control")), t("confirm"), () => send(station, ["mode"], { mode: station.mode }));
}

export function service(station, pump) {
  const jobs = [(pump.in_service || null) && "take_out", (!pump.in_service || pump.failed_to) && "put_back", "overhaul"];
  if (pump.in_service && station.mode !== "monitor" && !station.pump_test) jobs.unshift(station.mode === "advise" ? "guide_test" : "test");
  const option = (job) =>
    h("label.option", h("input", { type: "radio", name: "job", value: job, required: true }), h("span", h("strong", t(job)), h("small", t(`${job}_what`))));
  ask(`${station.name}: ${pump.id}`, jobs.filter(Boolean).map(option), t("confirm"), ({ job }) =>
    ["take_out", "put_back"].includes(job)
      ? send(station, ["pumps", pump.id, "service"], { in_service: job === "put_back" })
      : send(station, ["pumps", pump.id, job.replace("guide_", "")]),
  );
}

export function stopTest(station) {
  const path = ["test", "stop"];
  if (needsName() && !state.name) ask(t("stop_test"), [], t("stop_test"), () => send(station, path));
  else atOnce(station, path);
}
