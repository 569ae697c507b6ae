// Elements and numbers as text. Nothing on this page is ever parsed as markup.

const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function definitions(pairs) {
  const entry = ([term, text]) => [element("dt", {}, term), element("dd", {}, text)];
  return element("dl", {}, ...pairs.flatMap(entry));
}

/** Keeps the choice if it is still on offer, and hides a list that offers no choice. */
function offer(select, names) {
  const chosen = select.selectedOptions[0]?.textContent;
  select.replaceChildren(...names.map((name) => new Option(name)));
  select.selectedIndex = Math.max(names.indexOf(chosen), 0);
  (select.closest("label") ?? select).hidden = names.length < 2;
}

/** What was typed, or NaN. A field that holds anything but a number is marked. */
function typedNumber(input) {
  const typed = input.value.trim();
  const value = typed && Number.isFinite(Number(typed)) ? Number(typed) : NaN;
  input.setCustomValidity(typed && Number.isNaN(value) ? "Give a number, such as 1e-6" : "");
  return value;
}

/** With that many significant digits, trailing zeros included. */
function rounded(value, digits) {
  const short = Number(value.toPrecision(digits));
  const size = Math.abs(short);
  if (size === 0) return "0";
  if (size < 1e-3 || size >= 1e7) return value.toExponential(digits - 1);
  return size >= 10 ** digits ? String(short) : value.toPrecision(digits);
}

const atMostDigits = (value, digits) =>
  rounded(value, digits).replace(/(?:\.|(\.\d*?))0+(?=e|$)/, "$1");

const counted = (value) => String(value).replace(/(?<!\.\d*)\B(?=(\d{3})+(\.|$))/g, ",");
const inDetail = (value) =>
  Number.isSafeInteger(value) ? counted(value) : atMostDigits(value, 10);

function inBytes(value) {
  const units = ["B", "kB", "MB", "GB", "TB", "PB"];
  const short = Number(value.toPrecision(3));
  const power = Math.max(units.findLastIndex((_, k) => short >= 1000 ** k), 0);
  return power > 0 ? `${rounded(short / 1000 ** power, 3)} ${units[power]}` : `${value} B`;
}

const plural = (count, noun) => `${counted(count)} ${noun}${count === 1 ? "" : "s"}`;
const joined = (parts, between = " ") => parts.filter(Boolean).join(between);
