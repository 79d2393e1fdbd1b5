// The pieces that pages are made of. Text only ever becomes a text node, so nothing in a record can be markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child !== undefined && child !== false));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const count = (value) => value?.toLocaleString("en-US") ?? "";
export const time = (text) => text?.slice(0, 19).replace("T", " ") ?? "";

function scaled(value, unit) {
  const step = Math.min(4, Math.max(0, Math.floor(Math.log10(value) / 3)));
  return `${Number((value / 1000 ** step).toPrecision(3))} ${["", "k", "M", "G", "T"][step]}${unit}`;
}

export const size = (bytes) => scaled(bytes ?? 0, "B");
export const speed = (bits) => scaled(bits ?? 0, "bit/s");

export const note = (text) => html("p", { class: "soft" }, text);
export const state = (text, mood) => html("span", { class: `state ${mood}` }, text);
export const card = (title, ...content) => html("section", { class: "card" }, html("h2", {}, title), content.flat());
export const row = (...cards) => html("div", { class: "row" }, cards);

export const figures = (entries) =>
  html("div", { class: "figures" },
    Object.entries(entries).map(([name, value]) =>
      html("div", { class: "card figure" }, html("span", {}, name), html("b", {}, value))));

// A column is [heading, function of a row, class].
export function table(rows, columns, whenEmpty) {
  if (!rows.length) return note(whenEmpty);
  const line = (tag, content) =>
    html("tr", {}, columns.map((column) => html(tag, { class: column[2] ?? "" }, content(column))));
  return html("table", {},
    html("thead", {}, line("th", ([heading]) => heading)),
    html("tbody", {}, rows.map((item) => line("td", ([, cell]) => cell(item)))));
}
