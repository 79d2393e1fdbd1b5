// A stacked chart of the last minutes, with its legend.
import { html, size, speed, svg, table } from "./parts.js";

const [WIDTH, HEIGHT, LEFT, NAMES_SHOWN] = [600, 170, 72, 6];
export const sum = (values) => values.reduce((total, value) => total + value, 0);

function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * [1, 2, 4, 6, 8, 10].find((step) => step * decade >= value);
}

function layers(samples, kind, totals) {
  const names = Object.keys(totals).sort((a, b) => totals[b] - totals[a]);
  const groups = names.slice(0, NAMES_SHOWN).map((name) => [name, [name]]);
  if (names.length > NAMES_SHOWN) groups.push(["all others", names.slice(NAMES_SHOWN)]);
  return groups.map(([name, members], index) => ({
    name,
    colour: `c${index}`,
    bytes: sum(members.map((member) => totals[member])),
    rates: samples.map(({ [kind]: rates }) => sum(members.map((m) => (Object.hasOwn(rates, m) ? rates[m] : 0)))),
  }));
}

export function chart(throughput, kind, heading) {
  const { samples } = throughput;
  const stack = layers(samples, kind, throughput[kind]);
  const ages = samples.map((sample) => (Date.parse(samples.at(-1).time) - Date.parse(sample.time)) / 1000);
  const minutes = Math.max(1, Math.ceil((ages[0] ?? 0) / 60));
  const top = roundUp(Math.max(1000, ...samples.map((sample) => sum(Object.values(sample[kind])))));
  const x = (i) => WIDTH - ((WIDTH - LEFT) * ages[i]) / (minutes * 60);
  const y = (value) => HEIGHT * (1 - value / top);
  let floor = samples.map(() => 0);

  const areas = stack.map(({ name, colour, rates }) => {
    const ceiling = floor.map((value, i) => value + rates[i]);
    const edge = (values) => values.map((value, i) => `${x(i).toFixed(1)},${y(value).toFixed(1)}`);
    const outline = [...edge(ceiling), ...edge(floor).reverse()];
    floor = ceiling;
    return outline.length > 0 && svg("path", { class: colour, d: `M${outline.join("L")}Z` }, svg("title", {}, name));
  });
  const grid = [0, top / 2, top].flatMap((value) => [
    svg("line", { x1: LEFT, x2: WIDTH, y1: y(value), y2: y(value) }),
    svg("text", { x: LEFT - 8, y: y(value) + 4, "text-anchor": "end" }, speed(value)),
  ]);
  const frame = { class: "chart", viewBox: `0 -8 ${WIDTH} ${HEIGHT + 26}`, role: "img", "aria-label": heading };
  return [
    svg("svg", frame, grid, areas,
      svg("text", { x: LEFT, y: HEIGHT + 15 }, `${minutes} min ago`),
      svg("text", { x: WIDTH, y: HEIGHT + 15, "text-anchor": "end" }, "now")),
    table(stack, [
      [heading, (layer) => html("span", { class: `key ${layer.colour}` }, html("span", {}, layer.name)), "long"],
      ["Now", (layer) => speed(layer.rates.at(-1)), "number"],
      ["In all", (layer) => size(layer.bytes), "number"],
    ], "No traffic yet."),
  ];
}
