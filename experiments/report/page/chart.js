// The curves, which Plotly draws, and the values under the pointer.

const chart = byId("chart");
const MARKED_POINTS = 40;
let drawn;
let zoom = null;

/** Plotly reads tags and entities in its texts. */
const forPlotly = (text) => text.replace(/[&<>]/g, (letter) => `&#${letter.charCodeAt(0)};`);

const clamped = (value, [low, high]) => Math.max(low, Math.min(value, high));

function curveOf(run, { x, y, logX, logY, optimum }) {
  const along = cellsOf(run, x.column);
  const values = valuesOf(run, y, optimum);
  const drawable = (value, log) => Number.isFinite(value) && (value > 0 || !log);
  const rows = [...values.keys()].filter(
    (k) => drawable(along[k], logX) && drawable(values[k], logY),
  );
  return { run, rows, x: rows.map((k) => along[k]), y: rows.map((k) => values[k]) };
}

/** Holds all but a runaway curve's flight, by the rule of `y_limits`. In decades if `logY`. */
function yRange(curves, { y, logY }) {
  if (y.column === "case" && !logY) return [0.5, 3.5];
  const scaled = curves.map((curve) => (logY ? curve.y.map(Math.log10) : curve.y));
  const start = greatest(scaled.map((values) => values[0]));
  const sound = scaled.filter((_, k) => curves[k].run.reason !== "diverged");
  const fall = start - least([start, ...sound.map(least)]);
  const reach = logY ? 2 : Math.max(Math.abs(start), fall) || 1;
  const ends = scaled.flatMap((values, k) => {
    const [low, high] = [least(values), greatest(values)];
    const runaway = falls(y) && (curves[k].run.reason === "diverged" || high > start + reach);
    const floor = logY ? -Infinity : Math.min(start - 2 * reach, values[0]);
    return runaway ? [Math.max(low, floor), Math.min(high, start + reach / 8)] : [low, high];
  });
  const limit = logY ? 300 : 1e300;
  const [low, high] = [least(ends), greatest(ends)].map((end) => clamped(end, [-limit, limit]));
  const margin = 0.05 * (high - low || Math.abs(high) || 1);
  return [low - margin, high + margin];
}

/** One line for all of a series' seeds, which is much quicker to draw than one for each. */
function lineOf(series, curves, number, bounds) {
  const apart = (part) => curves.flatMap((curve) => [...part(curve), null]);
  const dashes = series.dashes.map((length) => `${2 * length}px`).join(",");
  return {
    uid: `series${number}`,
    name: forPlotly(series.name),
    x: apart((curve) => curve.x),
    y: apart((curve) => curve.y.map((value) => clamped(value, bounds))),
    mode: curves.some((curve) => curve.x.length > MARKED_POINTS) ? "lines" : "lines+markers",
    line: { color: series.colour, dash: dashes || "solid", width: curves.length > 1 ? 1.3 : 2 },
    marker: { size: 5 },
    cliponaxis: false,
    hoverinfo: "none",
  };
}

function crossesOf(bySeries, range, { series, logY }) {
  const inView = logY ? range.map((end) => 10 ** end) : range;
  const failures = bySeries.flatMap((curves, k) =>
    curves.filter(({ run }) => run.failed).map((curve) => ({ curve, colour: series[k].colour })),
  );
  return {
    uid: "failures",
    name: "failed",
    x: failures.map(({ curve }) => curve.x.at(-1)),
    y: failures.map(({ curve }) => clamped(curve.y.at(-1), inView)),
    mode: "markers",
    marker: { symbol: "x", size: 11, color: failures.map(({ colour }) => colour) },
    cliponaxis: false,
    hoverinfo: "skip",
  };
}

/** `ticks` keeps the labels of a logarithmic axis apart. */
function axisOf(quantity, log, ticks, range) {
  return {
    title: { text: forPlotly(quantity.title) },
    type: log ? "log" : "linear",
    ...(range && { range: [...range] }),
    exponentformat: /^bytes(_up|_down)?$/.test(quantity.column) ? "SI" : "power",
    ...(quantity.column === "case" && { tickvals: [1, 2, 3] }),
    nticks: log ? ticks : 10,
    minorloglabels: "complete",
    automargin: true,
    showline: true,
    mirror: true,
    zeroline: false,
    ticks: "outside",
    linecolor: "#8a929c",
    gridcolor: "#eceef1",
    showspikes: true,
    spikethickness: -1,
    spikedash: "dot",
  };
}

/** The table's accuracy, if it is of the quantity that is drawn. */
function targetLines({ y, logY, measure, threshold }) {
  const visible = y === measure && (logY ? threshold > 0 : Number.isFinite(threshold));
  const line = { color: "#8a929c", width: 1, dash: "dash" };
  const across = { type: "line", xref: "paper", x0: 0, x1: 1, line };
  return visible ? [{ ...across, y0: threshold, y1: threshold }] : [];
}

async function drawChart(view) {
  const bySeries = view.series.map((series) =>
    series.runs.map((run) => curveOf(run, view)).filter((curve) => curve.rows.length > 0),
  );
  const curves = bySeries.flat();
  const range = curves.length > 0 ? yRange(curves, view) : [0, 1];
  const width = greatest([0, ...curves.map((curve) => greatest(curve.x))]) || 1;
  const left = least([0, ...curves.map((curve) => least(curve.x))]);
  const scales = ["point", "group", "x", "y", "logX", "logY"];
  if (scales.some((key) => view[key] !== drawn?.view[key])) zoom = null;
  drawn = { view, bySeries };
  byId("reset").disabled = !zoom;
  byId("readout").hidden = true;

  const empty = { text: "Nothing to draw", showarrow: false, xref: "paper", yref: "paper" };
  const layout = {
    width: chart.clientWidth,
    height: chart.clientHeight,
    xaxis: axisOf(view.x, view.logX, 4, zoom?.x ?? (view.logX ? null : [1.02 * left, 1.02 * width])),
    yaxis: axisOf(view.y, view.logY, 6, zoom?.y ?? range),
    shapes: targetLines(view),
    annotations: curves.length > 0 ? [] : [empty],
    font: { family: "system-ui, sans-serif", size: 13, color: "#1b1f24" },
    margin: { l: 70, r: 10, t: 10, b: 50 },
    hovermode: "closest",
    hoverdistance: 25,
    showlegend: false,
  };
  // SVG counts pixels in single precision, which a diverged run would overflow.
  const far = view.logY ? Infinity : 1e20 * (range[1] - range[0]);
  // The first method is the one under study, so it is drawn on top.
  const lines = view.series.map((one, k) => lineOf(one, bySeries[k], k, [-far, far])).reverse();
  const config = { displayModeBar: false, doubleClick: false, showTips: false };
  const first = !chart.on;
  await Plotly.react(chart, [...lines, crossesOf(bySeries, range, view)], layout, config);
  if (first) listenToChart();
}

/** Fades all series but the one with this key. A restyle would draw every curve again. */
function pickOut(key) {
  const number = drawn.view.series.findIndex((series) => series.key === key);
  chart.querySelector(".picked")?.classList.remove("picked");
  chart.querySelector(`.traceseries${number}`)?.classList.add("picked");
  chart.classList.toggle("picking", number >= 0);
}

function showValues({ points: [{ curveNumber, pointNumber }], event }) {
  const { view, bySeries } = drawn;
  const number = view.series.length - 1 - curveNumber;
  let place = pointNumber;
  const curves = [...bySeries[number]];
  while (place > curves[0].rows.length) place -= curves.shift().rows.length + 1;
  const { run, rows, y } = curves[0];

  const cells = [...run.trace].map(([name, values]) => [name, values[rows[place]]]);
  const pairs = [...(view.y.gap ? [[view.y.title, y[place]]] : []), ...cells]
    .filter(([, value]) => !Number.isNaN(value))
    .map(([name, value]) => [name, inDetail(value)]);
  const seed = view.seeded ? `, seed ${run.seed}` : "";
  const readout = byId("readout");
  readout.replaceChildren(element("b", {}, view.series[number].name + seed), definitions(pairs));
  const box = chart.getBoundingClientRect();
  const onTheLeft = event.clientX < box.left + box.width / 2;
  Object.assign(readout.style, { left: onTheLeft ? "" : "84px", right: onTheLeft ? "18px" : "" });
  readout.hidden = false;
  pickOut(view.series[number].key);
}

function resetZoom() {
  zoom = null;
  return drawChart(drawn.view);
}

function listenToChart() {
  chart.on("plotly_hover", showValues);
  chart.on("plotly_unhover", () => {
    byId("readout").hidden = true;
    pickOut(null);
  });
  chart.on("plotly_doubleclick", resetZoom);
  chart.on("plotly_relayout", (changes) => {
    if (!Object.keys(changes).some((key) => key.includes("axis.range"))) return;
    zoom = { x: [...chart.layout.xaxis.range], y: [...chart.layout.yaxis.range] };
    byId("reset").disabled = false;
  });
}

/** A picture has to carry its own legend. */
function savePicture() {
  const layout = { ...chart.layout, showlegend: true, legend: { traceorder: "reversed" } };
  const picture = { filename: "figure", format: "png", width: 1100, height: 620, scale: 2 };
  return Plotly.downloadImage({ data: chart.data, layout }, picture);
}
