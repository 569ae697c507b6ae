// How the runs were set up, and how they ended.

function warn(text) {
  Object.assign(byId("alert"), { textContent: text, hidden: false });
}

function describe({ title, written, points, folders }) {
  document.title = byId("title").textContent = title;
  const runs = points.flatMap((point) => point.runs);
  const sweep = points.length > 1 ? ` at ${points.length} points of a sweep` : "";
  const failures = runs.filter((run) => run.failed).length;
  const failed = failures > 0 ? `, of which ${counted(failures)} failed` : "";
  const count = plural(runs.length, "run");
  byId("status").textContent = `${count}${sweep}${failed}. Written ${written}.`;
  const open = runs.filter((run) => !run.ended).length;
  if (open > 0) {
    warn(`${plural(open, "run")} had not ended. Run dingo report again for newer iterates.`);
  }

  for (const { name, facts, config } of folders) {
    const file = element("details", { open: folders.length === 1 });
    file.append(element("summary", {}, "config.yaml"), element("pre", {}, config));
    byId("folders").append(
      folders.length > 1 ? element("h3", {}, name) : "",
      definitions(facts.filter(([, text]) => text)),
      file,
    );
  }
}

function endingsOf(view) {
  const entries = view.series.flatMap(({ name, runs }) => runs.map((run) => ({ name, run })));
  const last = (column) => (entry) => cellsOf(entry.run, column).at(-1) ?? NaN;
  const tuned = view.group === view.point.views[0];
  const settings = ({ run }) => [tuned && run.trial, run.chosen && `chose ${run.chosen}`];
  const message = ({ run }) => [run.message, run.warning && `Warning: ${run.warning}`];
  const sentences = (parts) => (entry) => joined(parts(entry), ". ");
  const columns = [
    { title: view.group.subject, of: ({ name }) => name },
    { title: "Settings", of: sentences(settings) },
    { title: "Seed", of: ({ run }) => (view.seeded ? run.seed : "") },
    { title: "Objective", of: last("objective"), show: (value) => rounded(value, 7) },
    { title: "Gradient norm", of: last("gradient_norm"), show: (value) => rounded(value, 3) },
    { title: "Ending", of: ({ run }) => run.reason },
    { title: "Message", of: sentences(message) },
  ].filter(({ of }) => entries.some((entry) => of(entry) !== ""));
  return { columns, rows: entries.map((entry) => columns.map(({ of }) => of(entry))) };
}
