// The runs' numbers. A point of the sweep is unpacked only once the reader picks it.

/** Gives each of the point's runs its `trace`; the inverse of `packed` in contents.py. */
async function unpack(point) {
  const letters = atob(point.packed);
  const compressed = new Uint8Array(letters.length).map((_, k) => letters.charCodeAt(k));
  const stream = new Blob([compressed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / 8;
  const bytes = planes.map((_, k) => planes[(k & 7) * count + (k >> 3)]);
  const numbers = new Float64Array(bytes.buffer);
  let start = 0;
  for (const run of point.runs) {
    const next = () => numbers.subarray(start, (start += run.rows));
    run.trace = new Map(run.columns.map((name) => [name, next()]));
  }
}

const cellsOf = (run, column) => run.trace.get(column) ?? new Float64Array(run.rows).fill(NaN);

/** A quantity at each of the run's iterates, with NaN where it has none. */
function valuesOf(run, quantity, optimum) {
  const shift = quantity.gap ? optimum : 0;
  return cellsOf(run, quantity.column).map((cell) => cell * quantity.factor - shift);
}

// Of the usual columns and the built-in metrics, unless the quantity itself says.
const FALLING = /^(objective|gradient_norm|(train|validation|test)_loss|worker_loss_[a-z]+)$/;
const RISING = /^((train|validation|test)_accuracy|worker_accuracy_(least|mean|greatest))$/;
const falls = (quantity) => FALLING.test(quantity.column);
const rises = (quantity) => quantity.rises ?? RISING.test(quantity.column);

/** Of the finite values, or Infinity. Math.min takes too few arguments for a long trace. */
const least = (values) => values.reduce((a, b) => (b < a && Number.isFinite(b) ? b : a), Infinity);
const greatest = (values) => -least(values.map((value) => -value));

function median(values) {
  const sorted = Float64Array.from(values).sort();
  return sorted[(sorted.length - 1) >> 1] / 2 + sorted[sorted.length >> 1] / 2;
}
