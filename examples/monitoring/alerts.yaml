# Prometheus alert rules. Name this file under rule_files.
groups:
  - name: tollgate
    rules:
      - alert: TollgateDaemonDown
        expr: tollgate_up == 0 or up{job="tollgate"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.role }} on {{ $labels.instance }} is stopped or stalled. See its log."}

      - alert: TollgatePeerDown
        expr: tollgate_peer_up == 0
        for: 2m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.role }} has trouble with {{ $labels.kind }} {{ $labels.peer }}. Run tollgate status."}

      - alert: TollgateRecordsDropped
        expr: increase(tollgate_records_dropped_total[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Usage is being lost. Free disk, or raise records.spool_size."}

      - alert: TollgateSpoolGrowing
        expr: tollgate_spool_backlog_bytes > 1e8 and deriv(tollgate_spool_backlog_bytes[10m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Records pile up in the spool. Check Kafka or the records directory."}

      - alert: TollgateUsageUnreported
        expr: increase(tollgate_usage_unreported_total[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "The OCS refuses usage that was forwarded. Control's log names each case."}

      - alert: TollgateCreditFailing
        expr: rate(tollgate_credit_failures_total[5m]) > 0.01 * rate(tollgate_credit_requests_total[5m])
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 1% of credit requests go unanswered. Check the OCS and its ledger."}

      - alert: TollgateFramesNotSent
        expr: rate(tollgate_skipped_total{reason="not_sent"}[5m]) > 10
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Inline drops frames. Check both links and inline.mtu."}

      - alert: TollgateFlowTableFull
        expr: increase(tollgate_events_total{event="flows_evicted"}[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Flows are closed early. Raise flows.max."}

      - alert: TollgateRecordsRejected
        expr: increase(tollgate_reasons_total{reason!="unknown_account"}[15m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Records are rejected as {{ $labels.reason }}. Mend that, and rate the rejects again."}
