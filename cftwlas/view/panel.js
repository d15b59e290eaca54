// The page's text. All of it goes in as text nodes, so an id is never markup.
import { lookOf, nameOf } from "./looks.js";

export const $ = id => document.getElementById(id);
export const MINUTE = 60;

const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const shown = (value, digits, unit = "") =>
  value == null ? "–" : `${value.toFixed(digits)} ${unit}`.trim().replace(/^-(?=[0.]*[1-9])/, "−").replace("-", "");
const signed = value => (value >= 0.005 ? "+" : "") + shown(value, 2);
const linkOf = (tag, id) => Object.hasOwn(tag.links, id) ? tag.links[id] : [];

export function write(node, text) {
  if (node.textContent != text) node.textContent = text;
}

// Makes `parent` hold one child for each item. Children are kept, and with them focus and selection.
export function list(parent, items, keyOf, template, update) {
  const old = parent.kept ?? new Map();
  parent.kept = new Map(items.map(item => [keyOf(item), old.get(keyOf(item))]));
  for (const [key, node] of old) if (!parent.kept.has(key)) node.remove();
  let next = parent.firstChild;
  for (const item of items) {
    const node = parent.kept.get(keyOf(item)) ?? document.createRange().createContextualFragment(template).firstChild;
    parent.kept.set(keyOf(item), node);
    if (node == next) next = next.nextSibling;
    else parent.insertBefore(node, next);
    update(node, item);
  }
}

const CHART = '<svg viewBox="0 -1.1 60 2.2" preserveAspectRatio="none" aria-hidden="true"><path/><path/><path/></svg>';

// `items` are [id, look, text, text, points]. A click chooses the tag or anchor of that id.
function rows(parent, kind, items, chart = "") {
  const template = `<button class="row"><b></b><span></span><span></span><span></span>${chart}</button>`;
  list(parent, items.sort((a, b) => byName(a[0], b[0])), ([id]) => kind + id, template, (node, [id, look, ...cells]) => {
    Object.assign(node.dataset, { kind, id });
    node.title = id;
    node.style.setProperty("--c", `var(${look.colour})`);
    [nameOf(id), `${look.sign} ${look.word}`, ...cells.slice(0, 2)].forEach((text, n) => write(node.children[n], text));
    if (chart) plot(node.lastChild, cells[2]);
  });
}

// `points` are [seconds into the minute, a value from -1 to 1 or null, whether it is marked].
function plot(svg, points) {
  const xy = ([x, y]) => `${x.toFixed(1)} ${(-Math.max(-1, Math.min(y, 1))).toFixed(2)}`;
  const known = points.filter(point => point[1] != null);
  const line = known.map((point, n) => point[0] - known[n - 1]?.[0] < 1.5 ? `L${xy(point)}` : `M${xy(point)}h0`);
  const marks = known.filter(point => point[2]).map(point => `M${xy(point)}h0`);
  [["M0 0H60"], line, marks].forEach((path, n) => svg.children[n].setAttribute("d", path.join("")));
}

export function showProblems(problems, fine) {
  $("trouble").classList.toggle("bad", problems.length > 0);
  list($("problems"), [...(problems.length ? problems : [fine]).entries()], ([n]) => n, "<li></li>", (node, [, text]) => {
    if (node.said == text) return;
    node.said = text;
    const code = textContent => Object.assign(document.createElement("code"), { textContent });
    node.replaceChildren(...text.split("`").map((part, n) => n % 2 ? code(part) : part));
  });
}

export function showLists({ frame: { tags, anchors }, matches }, unmapped) {
  for (const [name, all] of [["Tags", tags], ["Anchors", anchors]]) {
    const ill = all.filter(one => !["ok", "out_of_range"].includes(one.state)).length;
    const count = `${all.length}${ill && !unmapped ? `, ${ill} in trouble` : ""}`;
    write($(`${name.toLowerCase()}-title`), `${name}${unmapped ? " heard" : ""}: ${count}`);
  }
  const heard = one => lookOf(unmapped && one.state == "lost" ? { ...one, state: "ok" } : one);
  rows($("tags"), "tag", tags.filter(matches).map(tag => [
    tag.id, heard(tag), tag.state == "stale" ? shown(tag.silence, 0, "s ago") :
      tag.protection == null ? "" : `± ${shown(tag.protection, 2, "m")}`, shown(tag.rate, 1, "Hz"),
  ]));
  const nearest = ({ id }) => tags.map(tag => linkOf(tag, id)[0]).filter(m => m != null).sort((a, b) => a - b)[0];
  rows($("anchors"), "anchor", anchors.filter(matches).map(anchor => [
    anchor.id, lookOf(anchor), unmapped ? shown(nearest(anchor), 2, "m") :
      anchor.residual == null ? "" : `${signed(anchor.residual)} m`, shown(anchor.rate, anchor.rate < 100 ? 1 : 0, "Hz"),
  ]));
}

export function showDetail({ frame, history, chosen }, { kind, id }) {
  const look = lookOf(chosen ?? { state: "not here at this time" });
  write($("name"), id ? `${kind == "tag" ? "Tag" : "Anchor"} ${id}` : "The tag");
  write($("verdict"), `${look.sign} ${look.word}${chosen?.cause ? `: ${chosen.cause}` : ""}`);
  $("verdict").style.setProperty("--c", `var(${look.colour})`);
  const past = history.map(one => [one.time - frame.time + MINUTE, one]);
  const { figures, links, charts } = (kind == "tag" ? ofTag : ofAnchor)(chosen ?? { links: {} }, past, frame);
  const position = [..."xyz"].map((axis, n) => [axis, shown(chosen?.position?.[n], 2, "m")]);
  list($("figures"), [...position, ...figures], ([name]) => name, "<div><dt></dt><dd></dd></div>",
    (node, texts) => texts.forEach((text, n) => write(node.children[n], text)));
  rows($("links"), kind == "tag" ? "anchor" : "tag", links.map(([name, [range, residual, state], points]) => [
    name, lookOf({ state: state ?? "unheard" }), shown(range, 2, "m"), residual == null ? "" : signed(residual), points,
  ]), kind == "tag" ? CHART : "");
  const drawn = charts.map(([name, unit, digits, valueOf]) => [name, unit, digits, past.map(([x, one]) => [x, valueOf(one)])])
    .filter(chart => chart[3].some(([, y]) => y != null));
  write($("charts-title"), drawn.length ? "The last minute" : "");
  list($("charts"), drawn, ([name]) => name, `<div class="row"><b></b><span></span>${CHART}</div>`, (node, [name, unit, digits, points]) => {
    const values = points.map(([, y]) => y).filter(y => y != null), [low, high] = [Math.min(...values), Math.max(...values)];
    write(node.children[0], name);
    write(node.children[1], `${shown(low, digits)} to ${shown(high, digits, unit)}`);
    plot(node.lastChild, points.map(([x, y]) => [x, y == null ? y : (2 * y - low - high) / Math.max(high - low, 10 ** -digits)]));
  });
}

function ofTag(tag, past) {
  const names = [...new Set(past.flatMap(([, one]) => Object.keys(one.links)))];
  const largest = past.reduce((most, [, one]) => Math.max(most, ...Object.values(one.links).map(link => Math.abs(link[1]))), 0);
  const limit = [0.25, 0.5, 1].find(m => m >= largest) ?? 2;
  write($("links-title"), largest ? `Range, residual, and its last minute (±${limit} m)` : "Ranges");
  const residuals = name => past.map(([x, one]) => {
    const [, residual, state] = linkOf(one, name);
    return [x, residual == null ? null : residual / limit, state != "used"];
  });
  const clock = (n, scale) => one => one.clock && one.state != "stale" ? one.clock[n] * scale : null;
  return {
    figures: [
      ["protection level", shown(tag.protection, 2, "m")],
      tag.heading == null ? ["speed", shown(tag.velocity && Math.hypot(...tag.velocity), 1, "m/s")] :
        ["heading", `${shown(tag.heading * 180 / Math.PI, 0)}°`],
      ["rate", shown(tag.rate, 1, "Hz")],
    ],
    links: names.map(name => [name, linkOf(tag, name), residuals(name)]),
    charts: [["Clock offset", "µs", 1, clock(1, 1e6)], ["Clock drift", "ppm", 3, clock(2, 1e6)]],
  };
}

function ofAnchor(anchor, past, { tags }) {
  const links = tags.map(tag => [tag.id, linkOf(tag, anchor.id)]).filter(([, link]) => link.length);
  write($("links-title"), links.length ? "The tags that hear it, with range and residual" : "No tag hears it");
  return {
    figures: [
      ["mean residual", shown(anchor.residual, 2, "m")],
      ["excluded", shown(anchor.excluded == null ? null : 100 * anchor.excluded, 0, "%")],
      ["rate", shown(anchor.rate, 1, "Hz")],
    ],
    links,
    charts: [["Mean residual", "m", 2, one => one.residual], ["Rate", "Hz", 1, one => one.rate]],
  };
}
