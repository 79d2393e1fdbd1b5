import { api } from "./api.js";
import { card, count, figures, html, note, state, table } from "./parts.js";

export function drawReconciliation(books) {
  return [
    figures({
      "Bytes forwarded": count(books.forwarded),
      "Bytes recorded": count(books.recorded),
      "Bytes reported to the OCS": count(books.reported),
      "Bytes billed": count(books.billed),
    }),
    card(books.balanced ? state("Every difference is accounted for", "good") : state("A difference needs a look", "bad"),
      table(books.differences, [
        ["Difference", (part) => part.between.join(" \u2212 ")],
        ["Bytes", (part) => count(part.bytes), "number"],
        ["Why", (part) => html("span", { class: part.expected ? "" : "bad" }, part.explanation), "long"],
      ], "The four figures are equal."),
      !books.caught_up && note("Still reading earlier records, so the figures are not whole yet."),
      books.spool_backlog_bytes > 0 && note("Records that wait in the spool are not in these figures yet.")),
  ];
}

export const reconciliation = () => ({
  fixed: [html("h1", {}, "Reconciliation"), note("All subscribers, over all the records that are kept. Each subscriber's page has their own.")],
  load: async () => drawReconciliation(await api("reconciliation")),
});
