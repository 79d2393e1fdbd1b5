import { api } from "./api.js";
import { card, count, figures, html, note, row, state, table, time } from "./parts.js";
import { drawReconciliation } from "./reconciliation.js";

const UNITS = { volume: "bytes", time: "seconds", event: "events" };
const newReference = () => `console-${crypto.getRandomValues(new BigUint64Array(1))[0].toString(16)}`;

export function subscribers() {
  const input = html("input", { type: "search", placeholder: "Numbers that start with", "aria-label": "Start of the MSISDN" });
  const page = {
    fixed: [html("div", { class: "title" }, html("h1", {}, "Subscribers"), input)],
    load: async () => [card("The first 100 accounts",
      table((await api(`subscribers?starts_with=${input.value.replace(/\D/g, "").slice(0, 15)}`)).subscribers, [
        ["MSISDN", (account) => html("a", { href: `#/subscribers/${account.msisdn}` }, account.msisdn)],
        ["IMSI", (account) => account.imsi],
        ["Payment", (account) => account.payment],
        ["Plan", (account) => account.plan],
        ["Balance", (account) => account.balance, "number"],
        ["Reserved", (account) => account.reserved, "number"],
      ], "No account matches."))],
  };
  input.oninput = () => page.refresh();
  return page;
}

// The reference changes only after a success, so sending again after a failure cannot pay twice.
function topUpForm(msisdn, done) {
  const amount = html("input", { name: "amount", placeholder: "5.00", size: 8, required: "", "aria-label": "Amount" });
  const button = html("button", {}, "Top up");
  const outcome = html("span", { role: "status" });
  const form = html("form", { id: "topup" }, outcome, amount, button);
  let reference = newReference();
  form.onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      const answer = await api(`subscribers/${msisdn}/topups`, { amount: amount.value.trim(), reference });
      outcome.replaceChildren(state(`Added ${answer.amount}`, "good"));
      amount.value = "";
      reference = newReference();
      await done();
    } catch (error) {
      outcome.replaceChildren(state(error.status === 400 ? "Give an amount above zero, such as 5.00" : error.message, "bad"));
    }
    button.disabled = false;
  };
  return form;
}

const usage = (item) =>
  [[item.bytes ?? (item.bytes_up + item.bytes_down), "B"], [item.seconds, "s"], [item.events, item.events === 1 ? "event" : "events"]]
    .filter(([value]) => value).map(([value, unit]) => `${count(value)} ${unit}`).join(", ");

function subject(record) {
  if (record.type !== "call") return record.url ?? record.host ?? [record.server_ip, record.server_port].join(" port ");
  const where = [record.network && `network ${record.network}`, record.roaming && `roaming in ${record.serving_plmn ?? "another network"}`];
  return [`${record.caller} to ${record.callee}`, ...where.filter(Boolean)].join(", ");
}

const recordColumns = (when) => [
  ["Time (UTC)", (record) => time(record[when])],
  ["What", subject, "long"],
  ["Application", (record) => record.app],
  ["Rule", (record) => `${record.service ?? record.type} (${[record.rating_group, record.mode].filter(Boolean).join(", ")})`],
  ["Usage", usage, "number"],
  ["Notes", (record) => [record.settled && "paid online", ...(record.flags ?? [])].filter(Boolean).join(", ")],
];

function drawLive(live) {
  const absent = (text) => (live.control_answers ? text : "Control does not answer.");
  return [
    row(
      card("Bearers", table(live.bearers, [
        ["Address", (bearer) => bearer.addresses.join(", "), "long"],
        ["APN", (bearer) => bearer.apn],
        ["Access", (bearer) => bearer.rat],
        ["Network", (bearer) => bearer.serving_plmn],
        ["Charging id", (bearer) => bearer.charging_id, "number"],
      ], absent("Not attached."))),
      card("Quotas, as last reported", table(live.quotas, [
        ["Rating group", (quota) => quota.rating_group],
        ["State", (quota) => state(quota.state, { blocked: "bad", "final grant": "warn" }[quota.state] ?? "good")],
        ["Used", (quota) => count(quota.used), "number"],
        ["Up to", (quota) => `${count(quota.limit)} ${UNITS[quota.unit]}`, "number"],
      ], absent("None.")))),
    card("Calls in progress", table(live.calls, [
      ["Answered (UTC)", (call) => time(call.start)],
      ["From", (call) => call.caller],
      ["To", (call) => call.callee],
      ["Network", (call) => call.network],
      ["Stage", (call) => call.stage],
    ], absent("None."))),
    card("Open flows", table(live.flows, recordColumns("start"), "None.")),
  ];
}

function drawStatement(statement, records) {
  const byId = new Map(records.map((record) => [record.id, record]));
  const purpose = (entry) => {
    if (byId.has(entry.reference)) return subject(byId.get(entry.reference));
    if (entry.note !== "online") return entry.detail ?? entry.reference;
    return html("span", { class: "soft", title: entry.reference }, "Reported online; see the records marked as paid online");
  };
  return card("Statement", table(statement.entries.reverse(), [
    ["Time (UTC)", (entry) => time(entry.time)],
    ["Item", (entry) => entry.service ?? entry.kind],
    ["For", purpose, "long"],
    ["Usage", (entry) => usage({ bytes: entry.media_bytes ?? 0, ...entry }), "number"],
    ["Amount", (entry) => entry.amount, "number"],
    ["Balance", (entry) => entry.balance, "number"],
    ["Note", (entry) => entry.note ?? (entry.from_bundle ? "from a bundle" : "")],
  ], "No entries."),
  statement.earlier_entries > 0 && note(`For ${count(statement.earlier_entries)} earlier entries, run: tollgate account statement ${statement.msisdn}`));
}

export function subscriber(msisdn) {
  const page = {
    fixed: [html("div", { class: "title" }, html("h1", {}, msisdn), topUpForm(msisdn, () => page.refresh()))],
    async load() {
      const live = await api(`subscribers/${msisdn}`);
      const { account } = live;
      const [books, statement] = await Promise.all(
        [api(`subscribers/${msisdn}/reconciliation`), account && api(`subscribers/${msisdn}/statement`)]);
      return [
        account
          ? figures({ Balance: `${account.balance} ${account.currency ?? ""}`, Reserved: account.reserved, Payment: account.payment, IMSI: account.imsi ?? "unknown" })
          : note("This number has no account, so its records are rejected."),
        account?.bundles.length && card("Bundles", table(account.bundles, [
          ["Name", (bundle) => bundle.name],
          ["Remaining", (bundle) => `${count(bundle.remaining)} ${UNITS[bundle.unit]}`, "number"],
          ["Expires (UTC)", (bundle) => time(bundle.expires)],
        ])),
        ...drawLive(live),
        statement && drawStatement(statement, live.records),
        card("Latest records", table(live.records, recordColumns("end"), "None lately.")),
        ...drawReconciliation(books),
      ].filter(Boolean);
    },
  };
  return page;
}
