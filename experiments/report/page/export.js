// A table as CSV, Markdown and LaTeX, in which the user's text stays text.

function csvOf({ columns, rows }) {
  const cell = (value) => {
    if (typeof value === "number") return Number.isFinite(value) ? String(value) : "";
    // A spreadsheet would run such a text as a formula.
    const inert = /^\s*[=+\-@]|^[\t\r]/.test(value) ? `'${value}` : value;
    return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
  };
  const lines = [columns.map(({ title }) => title), ...rows];
  return lines.map((line) => line.map(cell).join(",") + "\n").join("");
}

function markdownOf({ columns, rows }, caption) {
  const inert = (text) => text.replace(/\s+/g, " ").replace(/[\\`*_[\]<>|&~$#]/g, "\\$&");
  const cell = (value, k) =>
    !columns[k].show ? inert(value) : Number.isFinite(value) ? columns[k].show(value) : "–";
  const lines = [
    columns.map(({ title }) => inert(title)),
    columns.map(({ show }) => (show ? "--:" : "---")),
    ...rows.map((row) => row.map(cell)),
  ];
  return `${lines.map((line) => `| ${line.join(" | ")} |\n`).join("")}\n${inert(caption)}\n`;
}

// pdfLaTeX refuses Greek letters, which many labels have.
const GREEK = {
  α: "alpha", β: "beta", γ: "gamma", δ: "delta", ε: "varepsilon", ζ: "zeta", η: "eta", θ: "theta",
  ι: "iota", κ: "kappa", λ: "lambda", μ: "mu", ν: "nu", ξ: "xi", π: "pi", ρ: "rho", σ: "sigma",
  τ: "tau", υ: "upsilon", φ: "varphi", ϕ: "phi", χ: "chi", ψ: "psi", ω: "omega", Γ: "Gamma",
  Δ: "Delta", Θ: "Theta", Λ: "Lambda", Ξ: "Xi", Π: "Pi", Σ: "Sigma", Φ: "Phi", Ψ: "Psi",
  Ω: "Omega",
};
const IN_LATEX = new Map([
  ...[..."&%$#_{}"].map((letter) => [letter, `\\${letter}`]),
  // After the end of a row, [ and * would be read as its options.
  ...[..."[]*"].map((letter) => [letter, `{${letter}}`]),
  ...Object.entries(GREEK).map(([letter, name]) => [letter, `$\\${name}$`]),
  ["\\", "\\textbackslash{}"],
  ["~", "\\textasciitilde{}"],
  ["^", "\\textasciicircum{}"],
  ["<", "\\textless{}"],
  [">", "\\textgreater{}"],
  ["|", "\\textbar{}"],
  ["`", "\\textasciigrave{}"],
  ['"', "\\texttt{\\char34}"],
  ["−", "$-$"],
]);

function latexText(text) {
  const letters = [...text.replace(/[\s\p{Cc}]+/gu, " ")];
  const escaped = letters.map((letter) => IN_LATEX.get(letter) ?? letter).join("");
  return escaped.replace(/([-'])(?=\1)/g, "$1{}"); // Two would be joined into a dash or a quote.
}

function latexNumber(value, show) {
  if (!Number.isFinite(value)) return "--";
  const [digits, power] = show(value).split(/e\+?/);
  if (power) return `$${digits} \\times 10^{${power}}$`;
  return value < 0 ? `$${digits}$` : digits;
}

function latexOf({ columns, rows }, caption) {
  const line = (cells) => `    ${cells.join(" & ")} \\\\`;
  const cell = (value, k) =>
    columns[k].show ? latexNumber(value, columns[k].show) : latexText(value);
  return [
    "\\begin{table}",
    "  \\centering",
    `  \\begin{tabular}{${columns.map(({ show }) => (show ? "r" : "l")).join("")}}`,
    "    \\hline",
    line(columns.map(({ title }) => latexText(title))),
    "    \\hline",
    ...rows.map((row) => line(row.map(cell))),
    "    \\hline",
    "  \\end{tabular}",
    `  \\caption{${latexText(caption)}}`,
    "\\end{table}\n",
  ].join("\n");
}

/** The text is shown as well, since a browser may keep a local file from the clipboard. */
async function copy(text) {
  Object.assign(byId("exported"), { value: text, hidden: false });
  try {
    await navigator.clipboard.writeText(text);
    byId("copied").textContent = "Copied.";
  } catch {
    byId("exported").select();
    byId("copied").textContent = "The browser refused. Copy the selected text yourself.";
  }
}
