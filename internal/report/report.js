// @ts-check
// Zooming, linking and paging. The figures and shapes come drawn in the page,
// so it reads without this script too.
"use strict";

/**
 * Positions run from 0 to Data.width along both axes.
 * @typedef {[from: number, to: number]} Extent
 * @typedef {[track: number, from: number, to: number]} Effect
 * @typedef {[cells: string[], keys: number[], bytes: Extent, effects: Effect[], shots: number[]]} Incident
 * @typedef {{width: number, seconds: number, bytes: number, pageSize: number,
 *   incidents: Incident[], shots: [caption: string, url: string][]}} Data
 * @typedef {{name: string, from: number, to: number, total: number, label: (v: number, step: number) => string}} Axis
 */

/** @type {(v: number, step: number) => string} */
function timeLabel(v, step) {
  if (step < 1 || v < 60) return `${+v.toFixed(3)} s`;
  const two = (/** @type {number} */ n) => String(Math.floor(n) % 60).padStart(2, "0");
  return v < 3600 ? `${Math.floor(v / 60)}:${two(v)}` : `${Math.floor(v / 3600)}:${two(v / 60)}:${two(v)}`;
}

/** @type {(v: number) => string} */
function byteLabel(v) {
  const power = Math.min(6, Math.floor(Math.log10(Math.max(1, v)) / 3));
  return `${+(v / 1000 ** power).toFixed(6)} ${["B", "kB", "MB", "GB", "TB", "PB", "EB"][power]}`;
}

/** @type {(tag: string, ...children: (string | Node)[]) => HTMLElement} */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** @param {Element} root @param {Data} data */
function enliven(root, data) {
  const all = (/** @type {string} */ q) => /** @type {HTMLElement[]} */ ([...root.querySelectorAll(q)]);
  const one = (/** @type {string} */ q) => all(q)[0];
  const { width, incidents, pageSize } = data;
  /** @type {Record<string, Axis>} */
  const axes = {
    bytes: { name: "bytes", from: 0, to: width, total: data.bytes, label: byteLabel },
    time: { name: "time", from: 0, to: width, total: data.seconds, label: timeLabel },
  };
  const plots = all(".plot");
  const heads = all(".incidents th");
  const order = incidents.map((_, i) => i);
  let lit = -1, kept = -1, page = 0;

  const axisOf = (/** @type {HTMLElement} */ plot) => axes[plot.dataset.axis ?? ""];

  /** What an incident covers in a plot; track 0 stands for all tracks.
   * @type {(incident: Incident, axis: Axis, track: number) => Extent | undefined} */
  function extent([, , bytes, effects], axis, track) {
    if (axis === axes.bytes) return bytes;
    const found = effects.filter((e) => !track || e[0] === track);
    return found.length ? [Math.min(...found.map((e) => e[1])), Math.max(...found.map((e) => e[2]))] : undefined;
  }

  /** @type {(axis: Axis, from: number, length: number) => void} */
  function view(axis, from, length) {
    length = Math.min(width, Math.max(width / 1e5, length));
    axis.from = Math.min(width - length, Math.max(0, from));
    axis.to = axis.from + length;
    for (const plot of plots.filter((p) => axisOf(p) === axis)) {
      plot.setAttribute("viewBox", `${axis.from} 0 ${length} ${plot.getAttribute("height")}`);
    }
    drawTicks(axis);
    drawLink();
  }

  /** @type {(axis: Axis, factor: number, share: number) => void} */
  function zoom(axis, factor, share) {
    const before = axis.to - axis.from, after = Math.min(width, Math.max(width / 1e5, before * factor));
    view(axis, axis.from + (before - after) * share, after);
  }

  /** @param {Axis} axis */
  function drawTicks(axis) {
    const box = one(`.ticks[data-axis=${axis.name}]`);
    const from = (axis.from / width) * axis.total, length = ((axis.to - axis.from) / width) * axis.total;
    const least = Math.max(length / Math.max(2, box.clientWidth / 90), axis === axes.bytes ? 1 : 0.001);
    const clock = axis === axes.time && least > 10 ? [15, 30, 60, 120, 300, 600, 1800, 3600, 7200, 18000] : [];
    const decimal = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(least)));
    const step = [...clock, ...decimal].find((s) => s >= least) ?? least;
    box.replaceChildren();
    for (let n = Math.ceil(from / step); n * step < from + length * 0.97; n++) {
      box.appendChild(element("span", axis.label(n * step, step))).style.left = `${((n * step - from) / length) * 100}%`;
    }
  }

  // The ribbon from the lit incident's bytes to its time.
  function drawLink() {
    const [top, bottom] = [axes.bytes, axes.time].map((axis) =>
      (lit < 0 ? undefined : extent(incidents[lit], axis, 0))?.map((x) =>
        Math.min(1.5, Math.max(-0.5, (x - axis.from) / (axis.to - axis.from)))));
    one(".link path").setAttribute("d", top && bottom
      ? `M${top[0]} 0C${top[0]} .5 ${bottom[0]} .5 ${bottom[0]} 1H${bottom[1]}C${bottom[1]} .5 ${top[1]} .5 ${top[1]} 0z` : "");
  }

  /** @param {number} index */
  function light(index) {
    if (index === lit || index < 0) return;
    lit = index;
    const [cells, , , , shots] = incidents[lit];
    for (const plot of plots) {
      const e = extent(incidents[lit], axisOf(plot), Number(plot.dataset.track));
      plot.lastElementChild?.setAttribute("d", e ? `M${e[0]} 1H${e[1]}V${Number(plot.getAttribute("height")) - 1}H${e[0]}z` : "");
    }
    drawLink();
    markRow();
    one(".detail").hidden = false;
    one(".story h2").textContent = `Incident ${cells[0]}: ${cells[2]}`;
    one(".story dl").replaceChildren(...heads.slice(3).flatMap((head, i) =>
      [element("dt", head.textContent ?? ""), element("dd", cells[i + 3])]));
    one(".shots").replaceChildren(...shots.map((shot, i) => {
      const [caption, url] = data.shots[shot] ?? [];
      const picture = url ? Object.assign(new Image(), { src: url, alt: caption }) : "no picture";
      const when = element("b", ["Before", "During", "After"][i]);
      return element("figure", element("div", picture), element("figcaption", when, caption ? ` · ${caption}` : ""));
    }));
  }

  /** @type {(index: number, bring: boolean) => void} */
  function keep(index, bring) {
    if (index < 0) return;
    kept = index;
    light(index);
    const at = Math.floor(order.indexOf(index) / pageSize);
    if (at !== page) turnTo(at);
    for (const axis of bring ? Object.values(axes) : []) {
      const e = extent(incidents[index], axis, 0);
      if (!e) continue;
      const length = Math.max((e[1] - e[0]) * 3, (width * 12) / incidents.length);
      view(axis, (e[0] + e[1] - length) / 2, length);
    }
  }

  /** The incident under the pointer; of several, the one that began last.
   * @type {(plot: HTMLElement, clientX: number) => number} */
  function pointedAt(plot, clientX) {
    const axis = axisOf(plot), box = plot.getBoundingClientRect(), track = Number(plot.dataset.track);
    const pixel = (axis.to - axis.from) / box.width, x = axis.from + (clientX - box.left) * pixel;
    let best = -1, nearest = 6 * pixel;
    incidents.forEach((incident, i) => {
      const e = extent(incident, axis, track);
      const distance = e ? Math.max(0, e[0] - x, x - e[1]) : Infinity;
      if (distance <= nearest) [best, nearest] = [i, distance];
    });
    return best;
  }

  function markRow() {
    all(".incidents tbody tr").forEach((row, i) => row.classList.toggle("lit", order[page * pageSize + i] === lit));
  }

  /** @param {number} to */
  function turnTo(to) {
    page = to;
    const first = page * pageSize, shown = order.slice(first, first + pageSize);
    one(".incidents tbody").replaceChildren(...shown.map((index) => {
      const row = element("tr", ...incidents[index][0].map((cell, i) =>
        Object.assign(element("td", cell), { className: heads[i].className })));
      row.tabIndex = 0;
      row.onpointerenter = row.onfocus = () => light(index);
      row.onclick = () => {
        keep(index, true);
        one(".chart").scrollIntoView({ block: "nearest" });
      };
      row.onkeydown = (e) => void (e.key === "Enter" && row.click());
      return row;
    }));
    markRow();
    one(".pager").hidden = order.length <= pageSize;
    one(".count").textContent = `${first + 1} to ${first + shown.length} of ${order.length}. Click a heading to sort.`;
    one("[data-page='-1']").toggleAttribute("disabled", page === 0);
    one("[data-page='1']").toggleAttribute("disabled", first + pageSize >= order.length);
  }

  /** @param {number} column */
  function sortBy(column) {
    // Columns of amounts start with the worst; the others in reading order.
    const current = heads[column].ariaSort, amount = column > 2 && heads[column].className === "number";
    const descending = current ? current === "ascending" : amount;
    heads.forEach((head) => head.removeAttribute("aria-sort"));
    heads[column].ariaSort = descending ? "descending" : "ascending";
    order.sort((a, b) => {
      const [x, y] = [incidents[a], incidents[b]];
      const difference = x[1][column] - y[1][column] || (x[0][column] < y[0][column] ? -1 : +(x[0][column] > y[0][column]));
      return (descending ? -difference : difference) || a - b;
    });
    turnTo(0);
  }

  /** @param {HTMLElement} plot */
  function listen(plot) {
    const axis = axisOf(plot);
    /** @type {{x: number, from: number} | undefined} */
    let drag;
    plot.addEventListener("wheel", (e) => {
      const box = plot.getBoundingClientRect(), length = axis.to - axis.from;
      if (Math.abs(e.deltaX) > Math.abs(e.deltaY)) view(axis, axis.from + (e.deltaX * length) / box.width, length);
      else if (e.deltaY > 0 && length >= width) return; // nothing to zoom out of: let the page scroll
      else zoom(axis, Math.exp(e.deltaY * (e.deltaMode ? 0.1 : 0.003)), (e.clientX - box.left) / box.width);
      e.preventDefault();
    }, { passive: false });
    plot.onpointerdown = (e) => {
      drag = { x: e.clientX, from: axis.from };
      plot.setPointerCapture(e.pointerId);
    };
    plot.onpointermove = (e) => {
      const length = axis.to - axis.from;
      if (drag) view(axis, drag.from - ((e.clientX - drag.x) * length) / plot.getBoundingClientRect().width, length);
      else light(pointedAt(plot, e.clientX));
    };
    plot.onpointerup = (e) => {
      if (drag && Math.abs(e.clientX - drag.x) < 4) keep(pointedAt(plot, e.clientX), false);
      drag = undefined;
    };
    plot.onpointercancel = () => void (drag = undefined);
    plot.onpointerleave = () => light(kept);
    plot.onkeydown = (e) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[e.key], factor = { "+": 0.5, "=": 0.5, "-": 2 }[e.key];
      if (step) keep(Math.min(incidents.length - 1, lit + step), true);
      if (factor && !e.ctrlKey && !e.metaKey) zoom(axis, factor, 0.5);
    };
  }

  plots.forEach(listen);
  for (const button of all("[data-zoom]")) {
    button.onclick = () => Object.values(axes).forEach((axis) => zoom(axis, Number(button.dataset.zoom), 0.5));
  }
  for (const button of all("[data-page]")) button.onclick = () => turnTo(page + Number(button.dataset.page));
  heads.forEach((head, i) => (head.onclick = () => sortBy(i)));
  const drawAxes = () => Object.values(axes).forEach(drawTicks);
  addEventListener("resize", drawAxes);
  drawAxes();
  if (incidents.length) {
    turnTo(0);
    // Start with the worst: by pictures, and then by samples.
    const more = (/** @type {number} */ a, /** @type {number} */ b, /** @type {number} */ column) =>
      incidents[a][1][column] - incidents[b][1][column];
    light(order.reduce((worst, i) => ((more(i, worst, heads.length - 2) || more(i, worst, heads.length - 3)) > 0 ? i : worst)));
  }
}

for (const script of document.querySelectorAll("article > script")) {
  enliven(/** @type {Element} */ (script.parentElement), JSON.parse(script.textContent ?? ""));
}
