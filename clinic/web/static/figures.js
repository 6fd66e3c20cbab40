// The live page's two drawings: the pelvis loop, and the stride's load over the healthy band.

import { draw, HEALTHY, MUTED, PRIMARY } from "./charts.js";

const POINTS = 72;
const HALF_BOX = 88;
let reachM = 0.03;

// From behind, from the right side and from above, as [rightwards, upwards] in metres.
function views(loop) {
  if (!loop || Object.values(loop).flat(2).includes(null)) return [[], [], []];
  const at = (axis, phase) => loop[axis].reduce((sum, [c, s], k) => sum + c * Math.cos((k + 1) * phase) + s * Math.sin((k + 1) * phase), 0);
  const path = Array.from({ length: POINTS }, (_, n) => ["ap", "ml", "v"].map((axis) => at(axis, (2 * Math.PI * n) / POINTS)));
  return [path.map(([, left, up]) => [-left, up]), path.map(([forward, , up]) => [forward, up]), path.map(([forward, left]) => [-left, forward])];
}

export function drawLoop(root, loop, baseline) {
  const shown = { now: views(loop), then: views(baseline) };
  // The scale holds still unless the loop leaves the box or shrinks to half of it.
  const needed = Math.max(0.01, ...Object.values(shown).flat(3).map(Math.abs));
  if (needed > reachM || (loop && needed < reachM / 2)) reachM = 1.15 * needed;
  const scale = HALF_BOX / reachM;
  root.querySelectorAll("svg").forEach((svg, view) => {
    for (const [name, paths] of Object.entries(shown)) {
      const corners = paths[view].map(([x, y]) => `${(x * scale).toFixed(1)} ${(-y * scale).toFixed(1)}`);
      svg.querySelector(`.${name}`).setAttribute("d", corners.length ? `M${corners.join("L")}Z` : "");
    }
  });
  root.querySelector(".ruler").setAttribute("d", `M-96 94h${(0.01 * scale).toFixed(1)}`);
}

export function drawBand(element, curve, band) {
  const closed = (values) => [...values, values[0]];
  const trace = (values, more) => ({ x: closed(values).map((_, n) => (100 * n) / values.length), y: closed(values), mode: "lines", hoverinfo: "skip", ...more });
  const edge = (side) => band.mean.map((mean, n) => mean + side * 1.96 * band.sd[n]);
  const traces = band ? [
    trace(edge(-1), { line: { width: 0 }, showlegend: false }),
    trace(edge(1), { line: { width: 0 }, fill: "tonexty", fillcolor: HEALTHY, name: "Healthy, 95 %" }),
    trace(band.mean, { line: { color: MUTED, width: 1, dash: "dash" }, name: "Healthy mean" }),
  ] : [];
  if (curve?.length) traces.push(trace(curve, { line: { color: PRIMARY, width: 3 }, name: "Now" }));
  return draw(element, traces, {
    showlegend: true,
    xaxis: { range: [0, 100], title: { text: "% of stride from left contact" } },
    yaxis: { title: { text: "body weights" }, autorangeoptions: { include: [0.6, 1.5] } },
  });
}
