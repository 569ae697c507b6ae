// What each series spent to reach an accuracy. A cost is Infinity if it never did.

const inSeconds = (value) => rounded(value, 3);
const COSTS = [
  { column: "rounds", title: "Rounds", show: counted },
  { column: "bytes", title: "Bytes", show: inBytes },
  { column: "seconds", title: "Seconds", show: inSeconds },
  { column: "network_seconds", title: "Modelled seconds", show: inSeconds },
  { column: "iteration", title: "Iterations", show: counted },
];

const relationOf = (measure) => (rises(measure) ? "at least" : "at most");

/** f*, and a sentence about it. `own` is the reader's value or NaN, and `whence` its source. */
function optimumOf(point, own, whence) {
  const [optimum, source] = !Number.isNaN(own)
    ? [own, whence]
    : point.optimum !== null
      ? [point.optimum, "from the config"]
      : [point.least ?? NaN, "the least objective that any of these runs found"];
  return { optimum, optimumNote: `f* is ${optimum}, ${source}.` };
}

function bestOf(series, measure, optimum) {
  const best = rises(measure) ? greatest : least;
  return median(series.runs.map((run) => best(valuesOf(run, measure, optimum))));
}

/** A round accuracy that at least half of the series reach. */
function usualThreshold({ series, measure, optimum }) {
  const bests = series.map((one) => bestOf(one, measure, optimum)).filter(Number.isFinite);
  const middle = median(bests);
  if (rises(measure)) return Math.floor((middle * 100) / measure.factor + 1e-9) * (measure.factor / 100);
  if (measure.log) return Number(`1e${Math.ceil(Math.log10(Math.max(middle, 1e-12)))}`);
  const unit = 10 ** Math.floor(Math.log10(Math.abs(middle) || 1) - 2);
  return Number((Math.ceil(middle / unit) * unit).toPrecision(3));
}

/** The run's first iterate with that accuracy, or -1. */
function arrival(run, { measure, threshold, optimum }) {
  // The slack is for percentages: 0.57 x 100 is just under 57.
  const reached = (value) => (rises(measure) ? value >= threshold - 1e-12 : value <= threshold);
  const values = valuesOf(run, measure, optimum);
  return values.findIndex((value) => Number.isFinite(value) && reached(value));
}

function tally(words) {
  const counts = new Map();
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  if (counts.size === 1) return words[0];
  return [...counts].map(([word, count]) => `${word} (${count})`).join(", ");
}

/** A table: a column of numbers has `show`, and a row has a value for each column. */
function costsOf(view) {
  const { measure, optimum, seeded } = view;
  const spent = COSTS.filter(({ column }) => view.point.runs.some((run) => run.trace.has(column)));
  const digits = measure.log ? 3 : 7;
  const columns = [
    { title: view.group.subject },
    ...spent,
    ...(seeded ? [{ title: "Seeds that reach it", show: counted }] : []),
    { title: "Best reached", show: (value) => rounded(value, digits) },
    { title: "Ending" },
  ];
  const rows = view.series.map((series) => {
    const arrivals = series.runs.map((run) => arrival(run, view));
    const cost = (column) =>
      median(series.runs.map((run, k) => cellsOf(run, column)[arrivals[k]] ?? Infinity));
    return [
      series.name,
      ...spent.map(({ column }) => cost(column)),
      ...(seeded ? [arrivals.filter((row) => row >= 0).length] : []),
      bestOf(series, measure, optimum),
      tally(series.runs.map((run) => run.reason)),
    ];
  });
  return { columns, rows };
}

function noteOf({ measure, threshold, seeded, optimumNote }) {
  const target = `${measure.title} ${relationOf(measure)} ${atMostDigits(threshold, 15)}`;
  return joined([
    Number.isNaN(threshold)
      ? "Give the accuracy as a number, such as 1e-6."
      : `${target}: the cost up to the first such iterate, or a dash if there is none.`,
    seeded && "Each figure is the median over the seeds.",
    measure.gap && optimumNote,
  ]);
}
