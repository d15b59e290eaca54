// The site from above, on a canvas that pans and zooms.
import { lookOf, nameOf } from "./looks.js";

const GLIDE_MS = 200; // from one frame's positions to the next
const MARGIN = 56, REACH = 24; // px: around the site, and of a click
const DASHES = { used: [], blocked: [8, 5], excluded: [2, 4] };
const calm = matchMedia("(prefers-reduced-motion)");

export class Plan {
  #view = null; // {x, y, scale}: the centre in metres, and pixels a metre. Null shows everything
  #fit = null;
  #state = null;
  #from = new Map();
  #shownAt = 0;
  #pending = false;
  #floor = null;
  following = true; // the chosen tag, until the user pans

  constructor(canvas, choose) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    new ResizeObserver(() => this.redraw()).observe(canvas);
    const fingers = new Map();
    let travel = 0;
    canvas.onpointerdown = event => {
      canvas.setPointerCapture(event.pointerId);
      travel = fingers.size ? Infinity : 0;
      fingers.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onpointermove = ({ pointerId, offsetX: x, offsetY: y }) => {
      const last = fingers.get(pointerId);
      if (!last) return;
      fingers.set(pointerId, [x, y]);
      const other = [...fingers].find(([id]) => id != pointerId)?.[1];
      travel += distance(last, [x, y]);
      if (other) this.#zoom(distance(other, [x, y]) / distance(other, last), ...other);
      else if (travel > 5) this.#pan(last[0] - x, last[1] - y);
    };
    canvas.onpointerup = canvas.onpointercancel = event => {
      fingers.delete(event.pointerId);
      if (travel <= 5) choose(...this.#nearest([event.offsetX, event.offsetY]));
    };
    canvas.onwheel = event => {
      event.preventDefault();
      this.#zoom(1.002 ** -(event.deltaY * (event.deltaMode ? 30 : 1)), event.offsetX, event.offsetY);
    };
    canvas.onkeydown = event => {
      if (!event.ctrlKey && !event.metaKey && this.press(event.key)) event.preventDefault();
    };
  }

  press(key) {
    const step = { ArrowLeft: [-60, 0], ArrowRight: [60, 0], ArrowUp: [0, -60], ArrowDown: [0, 60] }[key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[key];
    if (step) this.#pan(...step);
    else if (factor) this.#zoom(factor, this.canvas.clientWidth / 2, this.canvas.clientHeight / 2);
    else if (key == "0") this.#view = null;
    else return false;
    this.redraw();
    return true;
  }

  setMap(map) {
    if (JSON.stringify(map) == JSON.stringify(this.#floor?.map ?? null) && this.#floor?.image.width) return;
    const image = map && Object.assign(new Image(), { src: "map.png", onload: () => this.redraw() });
    this.#floor = map && { map, image };
  }

  show(state, glide) {
    const before = glide && !calm.matches ? this.#state?.frame.tags ?? [] : [];
    this.#from = new Map(before.map(tag => [tag.id, tag.position && this.#place(tag)]));
    this.#state = state;
    this.#shownAt = performance.now();
    this.redraw();
  }

  redraw() {
    if (this.#pending || !this.#state) return;
    this.#pending = true;
    requestAnimationFrame(() => {
      this.#pending = false;
      this.#draw();
      if (this.#from.size && performance.now() - this.#shownAt < GLIDE_MS) this.redraw();
    });
  }

  pixel([x, y]) {
    const view = this.#view ?? this.#fit;
    return [this.width / 2 + (x - view.x) * view.scale, this.height / 2 - (y - view.y) * view.scale];
  }

  #pan(right, down, byHand = true) {
    const view = this.#view ??= { ...this.#fit };
    view.x += right / view.scale;
    view.y -= down / view.scale;
    if (byHand) this.following = false;
    this.redraw();
  }

  #zoom(factor, x, y) {
    const { scale } = this.#view ?? this.#fit, [right, down] = [x - this.width / 2, y - this.height / 2];
    this.#pan(right, down, false);
    this.#view.scale = Math.min(Math.max(scale * (factor || 1), 0.01), 2000);
    this.#pan(-right, -down, false);
  }

  #nearest(at) {
    const { tags = [], anchors = [] } = this.#state?.frame ?? {};
    const away = one => one.position ? distance(this.pixel(one.position), at) : Infinity;
    const [one] = [...tags, ...anchors].filter(one => away(one) < REACH).sort((a, b) => away(a) - away(b));
    return one ? [one.links ? "tag" : "anchor", one.id] : [];
  }

  #place({ id, position, links }) {
    const from = (links && this.#from.get(id)) || position;
    const share = Math.min((performance.now() - this.#shownAt) / GLIDE_MS, 1);
    return [0, 1].map(axis => from[axis] + share * (position[axis] - from[axis]));
  }

  #frame(anchors, tags, chosen) {
    // A tag that leaves the anchors widens the view by steps, so that the plan does not swim.
    const points = anchors.map(one => one.position);
    for (const { position: [x, y] } of tags) {
      if (!points.some(p => p[0] <= x + 1) || !points.some(p => p[0] >= x - 1) ||
          !points.some(p => p[1] <= y + 1) || !points.some(p => p[1] >= y - 1)) {
        points.push(...[Math.floor, Math.ceil].map(round => [round(x / 5) * 5, round(y / 5) * 5]));
      }
    }
    if (!points.length && this.#floor) {
      const { origin: [x, y], size: [width, height] } = this.#floor.map;
      points.push([x, y], [x + width, y + height]);
    }
    const [[left, right], [low, high]] = [0, 1].map(axis => {
      const values = points.length ? points.map(point => point[axis]) : [0, 10];
      return [Math.min(...values), Math.max(...values)];
    });
    const room = side => Math.max(side - 2 * Math.min(MARGIN, side / 8), 1);
    const scale = Math.min(room(this.width) / (right - left || 1), room(this.height) / (high - low || 1));
    this.#fit = { x: (left + right) / 2, y: (low + high) / 2, scale };
    if (this.#view && this.following && chosen?.position) {
      const [x, y] = this.pixel(this.#place(chosen));
      const beyond = (at, side) => at - Math.min(Math.max(at, side / 4), 3 * side / 4);
      this.#view.x += beyond(x, this.width) / this.#view.scale;
      this.#view.y -= beyond(y, this.height) / this.#view.scale;
    }
  }

  #draw() {
    const { canvas, pen } = this, { frame, trails, history, chosen, matches } = this.#state;
    [this.width, this.height] = [canvas.clientWidth, canvas.clientHeight];
    const [width, height] = [this.width, this.height].map(side => Math.round(side * devicePixelRatio));
    if (canvas.width != width || canvas.height != height) Object.assign(canvas, { width, height });
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    const style = getComputedStyle(canvas), colours = {};
    this.colour = name => colours[name] ??= style.getPropertyValue(name);

    const [anchors, tags] = [frame.anchors, frame.tags].map(all => all.filter(one => one.position));
    this.#frame(anchors, tags, chosen);
    const { scale } = this.#view ?? this.#fit, at = one => this.pixel(this.#place(one));
    const step = [1, 2, 5, 10].map(n => n * 10 ** Math.floor(Math.log10(45 / scale))).find(m => m * scale >= 45);
    this.#drawGround(step, scale);

    // The newest point of a trail lies ahead of its gliding tag.
    const paths = new Map(tags.map(tag => [tag.id, []]));
    for (const [id, time, x, y] of trails) if (time < frame.time) paths.get(id)?.push([time, [x, y]]);
    const seen = one => one.state == "ok" || one.state == "coasting";
    if (chosen?.links) {
      paths.set(chosen.id, history.filter(seen).slice(0, -1).map(one => [one.time, one.position]));
    }
    const strength = one => one == chosen ? 1 : !matches(one) ? 0.15 : chosen?.links && one.links ? 0.45 : 1;
    for (const tag of tags) {
      const path = [...paths.get(tag.id), ...seen(tag) ? [[frame.time, this.#place(tag)]] : []];
      this.#stroke("--blue", 0.45 * strength(tag), 1.5, [], () => path.forEach(([time, point], row) =>
        pen[time - path[row - 1]?.[0] < 3 ? "lineTo" : "moveTo"](...this.pixel(point))));
    }
    for (const tag of chosen?.position ? tags : []) {
      for (const anchor of tag == chosen ? anchors : chosen.links ? [] : [chosen]) {
        if (!Object.hasOwn(tag.links, anchor.id)) continue;
        const state = tag.links[anchor.id][2];
        this.#stroke(lookOf({ state }).colour, 0.85, state == "used" ? 1 : 2, DASHES[state], () => {
          pen.moveTo(...at(tag));
          pen.lineTo(...at(anchor));
        });
      }
    }
    for (const tag of tags.filter(seen)) this.#drawDoubt(tag, at(tag), scale, strength(tag));

    const grave = one => (one == chosen) * 4 + matches(one) * 2 + (one.state != "ok"), taken = [];
    const all = [...anchors, ...tags].sort((a, b) => grave(b) - grave(a));
    for (const one of [...all].reverse()) this.#drawSign(one, at(one), strength(one), one == chosen);
    for (const one of all) this.#drawName(one, at(one), strength(one), taken);
    this.#stroke("--ink", 1, 1.5, [], () => [[0, -5], [0, 0], [step * scale, 0], [step * scale, -5]]
      .forEach(([x, y]) => pen.lineTo(12 + x, this.height - 12 + y)));
    pen.fillStyle = this.colour("--ink");
    pen.fillText(step < 1 ? `${Math.round(step * 100)} cm` : `${step} m`, 18, this.height - 21);
  }

  #stroke(colour, alpha, width, dashes, trace) {
    const { pen } = this;
    Object.assign(pen, { globalAlpha: alpha, lineWidth: width, lineJoin: "round" });
    pen.strokeStyle = pen.fillStyle = this.colour(colour);
    pen.setLineDash(dashes);
    pen.beginPath();
    trace();
    pen.stroke();
  }

  #drawGround(step, scale) {
    const { pen } = this, origin = this.pixel([0, 0]), gap = step * scale;
    this.#stroke("--rule", 1, 1, [], () => {
      for (let x = origin[0] % gap; x < this.width; x += gap) pen.rect(x, -1, 0, this.height + 2);
      for (let y = origin[1] % gap; y < this.height; y += gap) pen.rect(-1, y, this.width + 2, 0);
    });
    if (!this.#floor?.image.naturalWidth) return;
    const { map: { origin: corner, size: [width, height] }, image } = this.#floor;
    pen.save();
    pen.translate(...this.pixel(corner));
    pen.rotate(-corner[2]);
    pen.imageSmoothingEnabled = width * scale < 2 * image.width;
    pen.drawImage(image, 0, -height * scale, width * scale, height * scale);
    pen.restore();
  }

  #drawDoubt(tag, [x, y], scale, strength) {
    const { pen } = this, { colour } = lookOf(tag), [long, short, angle] = tag.ellipse;
    this.#stroke(colour, 0.25 * strength, 1, [], () => {
      pen.ellipse(x, y, long * scale, short * scale, -angle, 0, 2 * Math.PI);
      pen.fill();
    });
    this.#stroke(colour, 0.8 * strength, 1, [], () => pen.arc(x, y, tag.protection * scale, 0, 2 * Math.PI));
    // An arrowhead for a measured heading, and a chevron for the way that a tag without one moves.
    const [vx, vy] = tag.velocity ?? [0, 0], measured = tag.heading != null;
    if (!measured && Math.hypot(vx, vy) < 0.3) return;
    const yaw = tag.heading ?? Math.atan2(vy, vx);
    this.#stroke(colour, strength, 2, [], () => {
      for (const [turn, r] of [[0.5, 11], [0, 16], [-0.5, 11]]) {
        pen.lineTo(x + r * Math.cos(yaw + turn), y - r * Math.sin(yaw + turn));
      }
      if (measured) pen.fill();
    });
  }

  #drawSign(one, [x, y], strength, chosen) {
    const { pen } = this, { colour, sign } = lookOf(one);
    if (chosen) this.#stroke("--ink", 1, 2, [], () => pen.arc(x, y, one.links ? 8 : 13, 0, 2 * Math.PI));
    this.#stroke(colour, strength, sign == "✕" ? 3 : 1.5, [], () => {
      if ("●○".includes(sign)) pen.arc(x, y, 4.5, 0, 2 * Math.PI);
      else if ("■□".includes(sign)) pen.rect(x - 5, y - 5, 10, 10);
      else if (sign == "▲") [[0, -7], [7, 5], [-7, 5], [0, -7]].forEach(([u, v]) => pen.lineTo(x + u, y + v));
      else for (const v of [6, -6]) { pen.moveTo(x - 6, y - v); pen.lineTo(x + 6, y + v); }
      if ("●■▲".includes(sign)) pen.fill();
    });
  }

  // Left out where it would cover a name that matters more.
  #drawName(one, [x, y], strength, taken) {
    const { pen } = this, id = nameOf(one.id), { colour, word } = lookOf(one);
    const text = (id.length > 16 ? `…${id.slice(-15)}` : id) + (one.links && one.state != "ok" ? ` ${word}` : "");
    if (x < 0 || x > this.width || y < 0 || y > this.height) return;
    pen.font = "600 12px system-ui, sans-serif";
    const half = pen.measureText(text).width / 2, top = y - 15;
    x = Math.min(Math.max(x, half + 2), this.width - half - 2);
    if (taken.some(([u, v, w]) => Math.abs(u - x) < half + w + 4 && Math.abs(v - top) < 14)) return;
    taken.push([x, top, half]);
    Object.assign(pen, { globalAlpha: strength, lineWidth: 3, strokeStyle: this.colour("--page") });
    pen.fillStyle = this.colour(one.state == "ok" ? "--ink" : colour);
    pen.strokeText(text, x - half, top);
    pen.fillText(text, x - half, top);
  }
}

const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
