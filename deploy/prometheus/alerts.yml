# Critical: consumers or producers are held up. Warning: delivery is exact, but slower or at risk.
groups:
  - name: wiresift
    rules:
      - alert: WiresiftDown
        expr: up{job="wiresift"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer"}
      - alert: WiresiftUpstreamDown
        expr: wiresift_upstream_up == 0
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach its upstream"}
      - alert: WiresiftLogErrors
        expr: increase(wiresift_log_errors_total[5m]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} met a failing disk or damaged data"}
      - alert: WiresiftSchemaRegistryFailing
        expr: wiresift_schema_registry_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "Views on {{ $labels.instance }} wait for the Schema Registry"}
      - alert: WiresiftSwitchDown
        expr: wiresift_switch_up == 0
        for: 15s
        labels: {severity: warning}
        annotations: {summary: "Switch {{ $labels.switch }} is out of use"}
      - alert: WiresiftLinkDown
        expr: wiresift_link_up == 0
        for: 15s
        labels: {severity: warning}
        annotations: {summary: "The link from {{ $labels.a }} to {{ $labels.b }} is down"}
      - alert: WiresiftTableNearlyFull
        expr: >-
          wiresift_switch_table_entries{table=~"channels|stage.|leaves|multicast_groups"}
          > 0.9 * wiresift_switch_table_capacity
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.table }} of {{ $labels.switch }} is over 90% full"}
      - alert: WiresiftSubscriptionsOnTcp
        expr: wiresift_subscription_reasons{reason=~"full|unreachable|unreadable"} > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The fabric does not carry some subscriptions ({{ $labels.reason }})"}
      - alert: WiresiftManyRepairs
        expr: >-
          sum by (instance) (rate(wiresift_records_received_total{path="repair"}[5m]))
          > 0.05 * sum by (instance) (rate(wiresift_records_received_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Over 5% of what reaches {{ $labels.instance }} is repairs"}
      - alert: WiresiftFeedQuiet
        expr: wiresift_switch_port_alarm{level="low"} == 1
        for: 1m
        labels: {severity: warning}
        annotations: {summary: "Port {{ $labels.port }} of {{ $labels.switch }} has gone quiet"}
      - alert: WiresiftUnreadableValues
        expr: >-
          rate(wiresift_view_unreadable_values_total[5m]) > 0
          or rate(wiresift_fabric_unreadable_values_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} cannot read some values in their format"}
      - alert: WiresiftGroupFallingBehind
        expr: wiresift_group_lag_records > 100000 and deriv(wiresift_group_lag_records[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.group }} is falling behind on {{ $labels.topic }}"}
      - alert: WiresiftEventLoopSlow
        expr: histogram_quantile(0.99, rate(wiresift_event_loop_delay_seconds_bucket[5m])) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Requests to {{ $labels.instance }} wait over 100 ms for its event loop"}
      - alert: WiresiftCertificateExpiring
        expr: wiresift_tls_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The certificate of {{ $labels.instance }} expires within 14 days"}
