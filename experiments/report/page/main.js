// The controls hold the reader's choices. Every change reads them all, and draws the page again.

const contents = JSON.parse(byId("contents").textContent);
const ALL_SEEDS = "all";
const quantities = contents.quantities;
const measures = quantities.filter((quantity) => falls(quantity) || rises(quantity));
const sweep = contents.keys.map(() => element("select", {}));
const typedOptima = new Map();
let shown = {};

const chosen = (id, choices) => choices[byId(id).selectedIndex];
const chosenText = (select) => select.selectedOptions[0].textContent;
const titles = (choices) => choices.map(({ title }) => title);
const distinct = (values) => [...new Set(values)];

function optimumAt(point) {
  const input = byId("optimum");
  if (point !== shown.point) input.value = typedOptima.get(point) ?? "";
  typedOptima.set(point, input.value);
  input.placeholder = point.optimum ?? point.least ?? "";
  return optimumOf(point, typedNumber(input), "as typed above");
}

function readControls(point) {
  if (point !== shown.point) {
    offer(byId("view"), titles(point.views));
    const seeds = distinct(point.runs.map((run) => run.seed));
    offer(byId("seed"), seeds.length > 1 ? [ALL_SEEDS, ...seeds] : [ALL_SEEDS]);
  }
  const group = chosen("view", point.views);
  const y = chosen("y", quantities);
  const measure = chosen("measure", measures);
  if (group !== shown.group) fillLegend(group, update);
  if (y !== shown.y) byId("log-y").checked = y.log;

  const seed = chosenText(byId("seed"));
  const runsOf = (series) =>
    series.runs.map((k) => point.runs[k]).filter((run) => [ALL_SEEDS, run.seed].includes(seed));
  const series = group.series
    .map((one) => ({ ...one, runs: runsOf(one) }))
    .filter((one) => !hidden.has(one.key) && one.runs.length > 0);
  const { optimum, optimumNote } = optimumAt(point);
  if (measure !== shown.measure) {
    const usual = usualThreshold({ series, measure, optimum });
    byId("threshold").value = Number.isFinite(usual) ? atMostDigits(usual, 7) : "";
  }
  return {
    point, group, series, seed, y, measure, optimum, optimumNote,
    seeded: series.some((one) => one.runs.length > 1),
    x: chosen("x", contents.axes),
    logX: byId("log-x").checked,
    logY: byId("log-y").checked,
    threshold: typedNumber(byId("threshold")),
  };
}

function showCosts(view) {
  const { point, group, measure, seed } = view;
  const costs = costsOf(view);
  fillTable(byId("costs"), costs);
  const note = noteOf(view);
  byId("relation").textContent = relationOf(measure);
  byId("costs-note").textContent = note;

  const tuning = group !== point.views[0] && group.title;
  const subject = [contents.title, point.name, tuning, seed !== ALL_SEEDS && `seed ${seed}`];
  const caption = `${joined(subject, ", ")}. ${note}`;
  byId("latex").onclick = () => copy(latexOf(asShown(byId("costs"), costs), caption));
  byId("csv").onclick = () => copy(csvOf(asShown(byId("costs"), costs)));
  byId("exported").hidden = true;
  byId("copied").textContent = "";
}

async function show() {
  const picked = sweep.map(chosenText);
  const point = contents.points.find(({ place }) => place.every((value, k) => value === picked[k]));
  await (point.unpacked ??= unpack(point));
  const view = (shown = readControls(point));
  byId("optimum").parentElement.hidden = !view.y.gap && !view.measure.gap;
  byId("chart-note").textContent = joined([
    view.group.note,
    view.seeded && "Each seed has its own curve.",
    view.y.gap && view.optimumNote,
  ]);
  showCosts(view);
  fillTable(byId("endings"), endingsOf(view));
  await drawChart(view);
}

let lastUpdate;

/** Changes are shown in turn, and one that a later change has overtaken is skipped. */
function update() {
  document.body.setAttribute("aria-busy", true);
  const earlier = lastUpdate;
  const mine = (lastUpdate = (async () => {
    await earlier;
    if (mine === lastUpdate) await show().catch((error) => warn(`The page failed: ${error}`));
    if (mine === lastUpdate) document.body.setAttribute("aria-busy", false);
  })());
}

describe(contents);
contents.keys.forEach((key, k) => {
  byId("sweep").append(element("label", {}, key, sweep[k]));
  offer(sweep[k], distinct(contents.points.map(({ place }) => place[k])));
});
offer(byId("x"), titles(contents.axes));
offer(byId("y"), titles(quantities));
offer(byId("measure"), titles(measures));
const ownAxis = contents.axes.findIndex(({ column }) => column === contents.x);
byId("x").selectedIndex = Math.max(ownAxis, 0);
for (const control of document.querySelectorAll("form input, form select")) {
  control.addEventListener(control.type === "text" ? "input" : "change", update);
}
for (const form of document.forms) form.onsubmit = (event) => event.preventDefault();
window.onresize = update;
byId("reset").onclick = resetZoom;
byId("save").onclick = savePicture;
update();
