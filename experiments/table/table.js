// One table for all points of the sweep. It runs after the report's scripts, without a browser.

function viewOf(point, measure, given) {
  point.runs.forEach((run, k) => {
    run.trace = new Map(point.packed[k].map(([name, cells]) => [name, Float64Array.from(cells)]));
  });
  const group = point.views[0];
  const series = group.series.map((one) => ({ ...one, runs: one.runs.map((k) => point.runs[k]) }));
  return { point, group, series, measure, ...optimumOf(point, given ?? NaN, "as given") };
}

function tableOf(contents, wanted, optimum, style) {
  const measure = wanted ?? contents.quantities.find((one) => falls(one) || rises(one));
  const views = contents.points.map((point) => viewOf(point, measure, optimum));
  const common = {
    threshold: measure.threshold ?? usualThreshold(views[0]),
    seeded: views.some(({ series }) => series.some((one) => one.runs.length > 1)),
    point: { runs: contents.points.flatMap(({ runs }) => runs) },
  };
  const swept = views.length > 1;
  const tables = views.map((view) => costsOf({ ...view, ...common }));
  const table = {
    columns: [...(swept ? [{ title: "Point" }] : []), ...tables[0].columns],
    rows: tables.flatMap(({ rows }, k) =>
      rows.map((row) => (swept ? [views[k].point.name, ...row] : row)),
    ),
  };
  const notes = [...new Set(views.map((view) => view.optimumNote))];
  const optimumNote = notes.length > 1 ? "Each point has its own f*." : notes[0];
  const subject = joined([contents.title, !swept && views[0].point.name], ", ");
  const caption = `${subject}. ${noteOf({ ...views[0], ...common, optimumNote })}`;
  return { latex: latexOf, csv: csvOf, markdown: markdownOf }[style](table, caption);
}
