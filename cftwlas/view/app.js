// Holds what the stream has said and what the user has chosen, and hands both to plan and panel.
import { $, MINUTE, list, showDetail, showLists, showProblems, write } from "./panel.js";
import { Plan } from "./plan.js";

const PATIENCE_MS = 3000; // without a frame, after which the connection counts as lost
const TRAIL_S = 30, TRAIL_POINTS = 4000; // as the server has them

export const plan = new Plan($("plan"), choose);
export const state = { frame: null, trails: [], history: [], chosen: null, matches: () => true };
let choice = null; // {kind, id}, which the address holds too
let log = null, time = 0, playing = true, dragging = false;
let stream = null, watchdog = 0, awaited = false, again = false;

// Starts the stream anew, for whatever is chosen and from `time`. Never faster than it answers.
function connect() {
  if (again = awaited) return;
  stream?.close();
  clearTimeout(watchdog);
  if (document.hidden) return; // which spares a phone's battery, and a place at the server
  const query = { time, speed: playing && !dragging ? $("speed").value : 0 };
  if (choice) query[choice.kind] = choice.id;
  stream = new EventSource(`stream?${new URLSearchParams(query)}`);
  stream.onmessage = event => receive(JSON.parse(event.data));
  stream.onerror = () => lose(stream.readyState == EventSource.CLOSED, 1000);
  awaited = true;
  watch();
}

function watch() {
  clearTimeout(watchdog);
  watchdog = setTimeout(() => lose(false, 0), PATIENCE_MS);
}

function lose(refused, pauseMs) {
  stream.close();
  awaited = false;
  document.body.classList.add("offline");
  write($("status"), "No connection");
  showProblems([refused ? "the server has too many viewers: close the page somewhere else" :
    "no data: the server does not answer, so all that is shown is old. Trying again"]);
  clearTimeout(watchdog);
  watchdog = setTimeout(connect, pauseMs);
}

function receive(frame) {
  awaited = false;
  watch();
  document.body.classList.remove("offline");
  if (frame.site) { // the first of its stream
    document.title = `${frame.site.title} · cftwlas`;
    write($("title"), frame.site.title);
    plan.setMap(frame.site.map);
    [state.trails, state.history, log] = [[], [], null];
  }
  log = frame.log ?? log;
  if (frame.log) showFaults();
  state.frame = frame;
  state.trails = [...state.trails, ...frame.trails].filter(([, at]) => at > frame.time - TRAIL_S).slice(-TRAIL_POINTS);
  state.history = [...state.history, ...frame.history ?? []].filter(one => one.time > frame.time - MINUTE);
  if (!again) time = frame.time;
  if (log?.complete && time >= log.end && playing && !dragging) [playing, again] = [false, true];
  render(!frame.site);
  if (again) connect();
}

function render(glide = false) {
  const { frame } = state, wanted = $("search").value.trim().toLowerCase();
  if (!frame) return;
  state.chosen = choice && frame[`${choice.kind}s`].find(one => one.id == choice.id);
  state.matches = one => one.id.toLowerCase().includes(wanted);
  const unmapped = frame.anchors.length > 0 && !frame.anchors.some(one => one.position);
  document.body.classList.toggle("unmapped", unmapped);
  plan.show({ ...state }, glide);
  $("lists").hidden = !($("detail").hidden = !choice || wanted != "");
  if ($("lists").hidden) showDetail(state, choice);
  else showLists(state, unmapped);
  if (document.body.classList.contains("offline")) return;
  const suspect = frame.anchors.find(one => one.state == "suspect");
  showProblems(frame.problems.length || frame.tags.length ? frame.problems : ["no tag has been heard yet"],
    suspect ? `anchor '${suspect.id}' is suspect` : "Nothing is wrong");
  write($("status"), !log ? "● Live" : (playing ? "Playing" : "Paused") + (log.complete ? "" : ", still solving"));
  if ($("player").hidden = !log) return;
  const minutes = s => `${Math.floor(s / 60)}:${String(Math.floor(s % 60)).padStart(2, "0")}`;
  write($("play"), playing ? "Pause" : "Play");
  write($("clock"), `${minutes(time)} / ${minutes(log.end)}`);
  $("time").max = log.end;
  if (!dragging) $("time").value = time;
  $("next").disabled = !log.faults.length;
}

function showFaults() {
  list($("faults"), [...log.faults.entries()], ([n]) => n, "<i></i>", (node, [, { start, end, text, grave }]) => {
    Object.assign(node, { title: text, className: grave ? "grave" : "" });
    Object.assign(node.style, { left: `${100 * start / log.end}%`, width: `${100 * (end - start) / log.end}%` });
  });
}

function choose(kind, id) {
  $("search").value = "";
  location.hash = kind ? new URLSearchParams({ [kind]: id }) : "";
  render();
}

function go(to, play = playing) {
  [time, playing] = [to, play];
  connect();
  render();
}

onhashchange = () => {
  const [[kind, id] = []] = new URLSearchParams(location.hash.slice(1));
  const fromPanel = document.querySelector("aside").contains(document.activeElement);
  choice = kind == "tag" || kind == "anchor" ? { kind, id } : null;
  [state.history, plan.following] = [[], true];
  connect();
  render();
  if (fromPanel) (choice ? $("back") : document.querySelector("#lists .row"))?.focus({ preventScroll: true });
};
onkeydown = ({ key, target }) => {
  if (key == "Escape") choose();
  else if (key == "Enter" && target == $("search")) document.querySelector("#lists .row")?.click();
  else if (key == "/" && target != $("search")) $("search").focus();
  else if (key == " " && log && target.matches("body, canvas, #time")) $("play").click();
  else return true;
  return false;
};
onclick = ({ target }) => {
  const { kind, id, key } = target.closest("button")?.dataset ?? {};
  if (kind) choose(kind, id);
  if (key) plan.press(key);
};
document.onvisibilitychange = connect;
$("search").oninput = () => render();
$("back").onclick = () => choose();
$("play").onclick = () => go(log.complete && time >= log.end ? 0 : time, !playing);
$("speed").onchange = connect;
$("next").onclick = () => go((log.faults.find(({ start }) => start > time) ?? log.faults[0]).start, false);
$("time").oninput = () => go(+$("time").value);
$("time").onpointerdown = () => { dragging = true; };
onpointerup = onpointercancel = () => {
  if (!dragging) return;
  dragging = false;
  go(+$("time").value);
};
onhashchange();
