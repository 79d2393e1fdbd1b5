import { api } from "./api.js";
import { chart, sum } from "./chart.js";
import { card, count, figures, note, row, size, speed, state, table, time } from "./parts.js";

const KINDS = { ocs: "OCS", kafka: "Kafka", enum: "ENUM", ss7: "SS7", spool: "Spool", port: "Port", link: "Link", ledger: "Ledger" };
const MOODS = { ok: "good", degraded: "warn", stalled: "bad", stopped: "bad" };

function draw({ daemons, caught_up: caughtUp }, throughput) {
  const all = Object.entries(daemons).map(([role, status]) => ({ role, ...status }));
  const checks = all.flatMap(({ role, checks = [] }) => checks.map((check) => ({ role, ...check })));
  const { control = {} } = daemons;
  return [
    ...(caughtUp ? [] : [note("Still reading earlier records. The charts start after that.")]),
    figures({
      Throughput: speed(sum(Object.values(throughput.samples.at(-1)?.services ?? {}))),
      Bearers: count(control.bearers ?? 0),
      "Credit sessions": count(control.credit_sessions ?? 0),
      "Calls in progress": count(control.calls ?? 0),
      "Spool backlog": size(sum(all.map((daemon) => daemon.spool_backlog_bytes ?? 0))),
    }),
    row(card("Traffic by service", chart(throughput, "services", "Service")),
      card("Traffic by application", chart(throughput, "apps", "Application"))),
    row(
      card("Peers", table(checks, [
        ["Kind", (check) => KINDS[check.kind] ?? check.kind],
        ["Name", (check) => check.name, "long"],
        ["Seen by", (check) => check.role],
        ["State", (check) => state(check.state, check.healthy ? "good" : "bad")],
      ], "No daemon with peers runs.")),
      card("Daemons", table(all, [
        ["Role", (daemon) => daemon.role],
        ["Health", (daemon) => state(daemon.health, MOODS[daemon.health])],
        ["Started (UTC)", (daemon) => time(daemon.started)],
        ["Spool backlog", (daemon) => ("spool_backlog_bytes" in daemon ? size(daemon.spool_backlog_bytes) : ""), "number"],
      ]))),
  ];
}

export const overview = () => ({ load: async () => draw(...(await Promise.all([api("status"), api("throughput")]))) });
