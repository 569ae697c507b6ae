// A table that a click on a heading sorts.

const collator = new Intl.Collator("en", { numeric: true });
const orders = new Map();

function sortedRows({ columns, rows }, order) {
  const k = columns.findIndex(({ title }) => title === order?.title);
  if (k < 0) return rows;
  // A missing number comes last in either direction.
  const missing = (row) => Number(!Number.isFinite(row[k]));
  const byNumber = (a, b) => missing(a) - missing(b) || order.sign * (a[k] - b[k]) || 0;
  const byText = (a, b) => order.sign * collator.compare(a[k], b[k]);
  return [...rows].sort(columns[k].show ? byNumber : byText);
}

/** The table in the order in which `target` shows it. */
const asShown = (target, table) => ({ ...table, rows: sortedRows(table, orders.get(target)) });

function fillTable(target, table) {
  const order = orders.get(target);
  const className = (k) => (table.columns[k].show ? "number" : "");
  const headings = table.columns.map(({ title }, k) => {
    const sign = order?.title === title ? order.sign : 0;
    const onclick = () => {
      orders.set(target, { title, sign: -sign || 1 });
      fillTable(target, table);
      target.querySelectorAll("th button")[k].focus();
    };
    const button = element("button", { onclick }, title);
    const heading = element("th", { className: className(k) }, button);
    if (sign) heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    return heading;
  });
  const cell = (value, k) => {
    const { show } = table.columns[k];
    const text = !show ? value : Number.isFinite(value) ? show(value) : "–";
    return element("td", { className: className(k) }, text);
  };
  const lines = asShown(target, table).rows.map((row) => element("tr", {}, ...row.map(cell)));
  target.replaceChildren(
    element("thead", {}, element("tr", {}, ...headings)),
    element("tbody", {}, ...lines),
  );
}
