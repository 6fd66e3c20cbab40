// The live page: shows what the feed sends, and shows its age when it stops.

import { cue } from "./cue.js";
import { drawBand, drawLoop } from "./figures.js";
import { notice } from "./site.js";

const FRESH_S = 5; // a slow walker's step and the belt's delay fit in this
const SILENT_S = 7; // the server speaks every two seconds

const root = document.getElementById("live");
const byId = (id) => document.getElementById(id);
const deviation = byId("deviation");
let feed, belt, shown, shownAt, steppedAt, heardAt, openedAt, drawingBand;

// The wall clock, because the monotonic one may stand still while a tablet sleeps.
const secondsSince = (moment) => Math.abs(Date.now() - moment) / 1000;
const within = (moment, limitS) => moment !== undefined && secondsSince(moment) < limitS;

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function showWindow(message) {
  const { view } = message;
  shown = message;
  shownAt = Date.now() - 1000 * message.age_s;
  root.dataset.shown = message.id;
  for (const field of root.querySelectorAll("[data-text]")) {
    setText(field, view.text[field.dataset.text]);
    field.toggleAttribute("data-known", field.textContent !== "–");
  }
  for (const part of root.querySelectorAll("[data-tone-of]")) part.dataset.tone = view.tones[part.dataset.toneOf];
  for (const part of root.querySelectorAll("[data-groups]")) {
    part.toggleAttribute("data-doubted", view.doubted.some((group) => part.dataset.groups.includes(group)));
  }
  for (const gauge of root.querySelectorAll(".gauge")) {
    const { index, margin } = view.symmetry[gauge.dataset.axis];
    gauge.style.setProperty("--index", index);
    gauge.style.setProperty("--margin", margin);
    for (const mark of gauge.querySelectorAll(".needle, .margin")) mark.hidden = index === null;
  }
  const times = message.sides?.step_time_s ?? {};
  for (const step of root.querySelectorAll(".step")) {
    step.style.setProperty("--share", (times[step.dataset.side] ?? 0) / Math.max(times.left ?? 0, times.right ?? 0, 0.01));
  }
  for (const row of root.querySelectorAll("[data-heart]")) row.hidden = !message.heart;
  byId("loop-key").hidden = !view.baseline_loop;
  drawLoop(root.querySelector(".views"), message.loop, view.baseline_loop);
  showState();
  if (deviation.open) requestAnimationFrame(() => setTimeout(showBand)); // the numbers first
}

function showBand() {
  if (!deviation.open || !shown || drawingBand) return;
  drawingBand = drawBand(deviation.querySelector(".chart"), shown.deviation?.curve, shown.view.band).finally(() => (drawingBand = null));
}

function stateNow() {
  if (!within(heardAt, SILENT_S)) {
    return heardAt === undefined && within(openedAt, 3) ? ["unheard", "Connecting"] : ["offline", "No connection to the server"];
  }
  if (!belt) return ["unheard", "Connecting"];
  if (!belt.broker) return ["offline", "No connection to the broker"];
  if (within(steppedAt, FRESH_S)) return ["walking", "Walking now"];
  return [belt.state, belt.words];
}

function showState() {
  const [state, words] = stateNow();
  byId("state").dataset.state = state;
  setText(byId("state"), words);
  let mode = "waiting";
  let age = state === "walking" ? "Measuring: it takes a few strides" : "";
  if (shown && within(shownAt, FRESH_S)) {
    mode = shown.view.doubts.length ? "doubtful" : "live";
    age = shown.view.doubts.length ? `Doubtful. ${shown.view.doubts.join(" ")}` : "";
  } else if (shown) {
    const ageS = Math.round(secondsSince(shownAt));
    mode = "stale";
    age = `Old values, from ${ageS < 90 ? `${ageS} s` : `${Math.round(ageS / 60)} min`} ago`;
  }
  root.dataset.mode = mode;
  setText(byId("age"), age);
}

function onMessage(message) {
  if (message.type === "step" || message.type === "gait") steppedAt = Date.now();
  if (message.type === "gait") {
    showWindow(message);
    if (within(shownAt, FRESH_S)) cue(message.view);
  } else if (message.type === "step") {
    for (const step of root.querySelectorAll(".step")) step.classList.toggle("landed", step.dataset.side === message.side);
  }
}

function onState(state) {
  if (state.wearer_changed) return location.reload();
  if (String(state.troubles) !== String(belt?.troubles)) byId("troubles").replaceChildren(...state.troubles.map(notice));
  belt = state;
  root.toggleAttribute("data-ready", state.ready);
  showState();
}

function connect() {
  feed?.close();
  openedAt = Date.now();
  feed = new EventSource(root.dataset.feed);
  const listen = (name, handle) => feed.addEventListener(name, (event) => {
    heardAt = Date.now();
    handle(JSON.parse(event.data));
  });
  listen("message", onMessage);
  listen("state", onState);
  listen("last", (message) => shown || showWindow(message));
}

// A browser gives up on a feed that was refused: the login has ended, or the belt has gone back.
async function recover() {
  connect();
  const answer = await fetch(root.dataset.feed, { signal: AbortSignal.timeout(5000) }).catch(() => null);
  answer?.body.cancel();
  if (answer?.status === 401 || answer?.status === 404) location.reload();
}

function showElapsed() {
  const timer = document.querySelector("[data-elapsed-s]");
  if (!timer) return;
  timer.began ??= Date.now() - 1000 * timer.dataset.elapsedS;
  const seconds = Math.floor(secondsSince(timer.began));
  if (seconds >= timer.dataset.longestS) return setText(timer, "has ended by itself");
  setText(timer, `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`);
}

function whenSeen() {
  // A browser allows six connections to a site, so a hidden page gives up its own.
  if (document.hidden && !byId("cue").value) return feed?.close();
  if (!feed || feed.readyState === EventSource.CLOSED) {
    heardAt = undefined;
    connect();
  }
  navigator.wakeLock?.request().catch(() => {});
}

setInterval(() => {
  showState();
  showElapsed();
  if (!document.hidden && !within(heardAt, SILENT_S) && !within(openedAt, SILENT_S)) recover();
}, 250);
deviation.addEventListener("toggle", showBand);
document.addEventListener("visibilitychange", whenSeen);
whenSeen();
