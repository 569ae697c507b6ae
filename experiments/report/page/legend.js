// The list that switches series on and off. The choice holds at every point of the sweep.

const hidden = new Set();

function swatch({ colour, dashes }) {
  const shape = (tag, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    return made;
  };
  const picture = shape("svg", { width: 34, height: 10, stroke: colour, "stroke-width": 2.5 });
  const pattern = dashes.map((length) => 2 * length).join(" ");
  picture.append(shape("path", { d: "M0 5H34", "stroke-dasharray": pattern }));
  return picture;
}

/** A group with too many series names those to show at first, as its `opening`. */
function fillLegend({ series: allSeries, opening }, onChange) {
  if (opening) {
    for (const { key } of allSeries) hidden[opening.includes(key) ? "delete" : "add"](key);
  }
  const boxes = allSeries.map(({ key }) =>
    element("input", { type: "checkbox", checked: !hidden.has(key) }),
  );
  const changed = () => {
    allSeries.forEach(({ key }, k) => (boxes[k].checked ? hidden.delete(key) : hidden.add(key)));
    onChange();
  };
  const keep = (wanted) => () => {
    boxes.forEach((box, k) => (box.checked = wanted(k)));
    changed();
  };
  const entries = allSeries.map((series, k) =>
    element(
      "li",
      { onmouseenter: () => pickOut(series.key), onmouseleave: () => pickOut(null) },
      element("label", { onchange: changed }, boxes[k], swatch(series), series.name),
      element("button", { onclick: keep((other) => other === k) }, "only"),
    ),
  );
  byId("legend").replaceChildren(...entries);
  byId("all").onclick = keep(() => true);
  byId("none").onclick = keep(() => false);
}
