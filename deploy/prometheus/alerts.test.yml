# promtool test rules alerts.test.yml
# Each case is healthy for nine minutes, and then is not.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - series: 'up{job="wiresift",instance="a"}'
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: WiresiftDown, eval_time: 9m}
      - alertname: WiresiftDown
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: critical, job: wiresift, instance: a}
            exp_annotations: {summary: "a does not answer"}
  - interval: 1m
    input_series:
      - series: 'wiresift_upstream_up{instance="a"}'
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: WiresiftUpstreamDown, eval_time: 9m}
      - alertname: WiresiftUpstreamDown
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a cannot reach its upstream"}
  - interval: 1m
    input_series:
      - series: 'wiresift_log_errors_total{instance="a"}'
        values: 0x9 0+1x20
    alert_rule_test:
      - {alertname: WiresiftLogErrors, eval_time: 9m}
      - alertname: WiresiftLogErrors
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "a met a failing disk or damaged data"}
  - interval: 1m
    input_series:
      - series: 'wiresift_schema_registry_failing{instance="a"}'
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: WiresiftSchemaRegistryFailing, eval_time: 9m}
      - alertname: WiresiftSchemaRegistryFailing
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: "Views on a wait for the Schema Registry"}
  - interval: 1m
    input_series:
      - series: 'wiresift_switch_up{switch="s1"}'
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: WiresiftSwitchDown, eval_time: 9m}
      - alertname: WiresiftSwitchDown
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, switch: s1}
            exp_annotations: {summary: "Switch s1 is out of use"}
  - interval: 1m
    input_series:
      - series: 'wiresift_link_up{a="s1:3",b="s2:1"}'
        values: 1x9 0x20
    alert_rule_test:
      - {alertname: WiresiftLinkDown, eval_time: 9m}
      - alertname: WiresiftLinkDown
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, a: "s1:3", b: "s2:1"}
            exp_annotations: {summary: "The link from s1:3 to s2:1 is down"}
  - interval: 1m
    input_series:
      - series: 'wiresift_switch_table_entries{switch="s1",table="stage0"}'
        values: 90x9 91x20
      - series: 'wiresift_switch_table_capacity{switch="s1",table="stage0"}'
        values: 100x30
    alert_rule_test:
      - {alertname: WiresiftTableNearlyFull, eval_time: 9m}
      - alertname: WiresiftTableNearlyFull
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, switch: s1, table: stage0}
            exp_annotations: {summary: "stage0 of s1 is over 90% full"}
  - interval: 1m
    input_series:
      - series: 'wiresift_subscription_reasons{reason="bloom"}'
        values: 3x30
      - series: 'wiresift_subscription_reasons{reason="full"}'
        values: 0x9 2x20
    alert_rule_test:
      - {alertname: WiresiftSubscriptionsOnTcp, eval_time: 9m}
      - alertname: WiresiftSubscriptionsOnTcp
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, reason: full}
            exp_annotations: {summary: "The fabric does not carry some subscriptions (full)"}
  - interval: 1m
    input_series:
      - series: 'wiresift_records_received_total{instance="a",path="switch"}'
        values: 0+100x30
      - series: 'wiresift_records_received_total{instance="a",path="repair"}'
        values: 0+1x9 10+20x20
    alert_rule_test:
      - {alertname: WiresiftManyRepairs, eval_time: 9m}
      - alertname: WiresiftManyRepairs
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Over 5% of what reaches a is repairs"}
  - interval: 1m
    input_series:
      - series: 'wiresift_switch_port_alarm{switch="s1",port="1",level="low"}'
        values: 0x9 1x20
    alert_rule_test:
      - {alertname: WiresiftFeedQuiet, eval_time: 9m}
      - alertname: WiresiftFeedQuiet
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, switch: s1, port: "1", level: low}
            exp_annotations: {summary: "Port 1 of s1 has gone quiet"}
  - interval: 1m
    input_series:
      - series: 'wiresift_fabric_unreadable_values_total{instance="a"}'
        values: 0x9 0+1x20
    alert_rule_test:
      - {alertname: WiresiftUnreadableValues, eval_time: 9m}
      - alertname: WiresiftUnreadableValues
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "a cannot read some values in their format"}
  - interval: 1m
    input_series:
      - series: 'wiresift_group_lag_records{group="g",topic="t"}'
        values: 200000x9 200000+1000x20
    alert_rule_test:
      - {alertname: WiresiftGroupFallingBehind, eval_time: 9m}
      - alertname: WiresiftGroupFallingBehind
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, group: g, topic: t}
            exp_annotations: {summary: "g is falling behind on t"}
  - interval: 1m
    input_series:
      - series: 'wiresift_event_loop_delay_seconds_bucket{instance="a",le="0.1"}'
        values: 0+240x9 2400+100x20
      - series: 'wiresift_event_loop_delay_seconds_bucket{instance="a",le="1.0"}'
        values: 0+240x30
      - series: 'wiresift_event_loop_delay_seconds_bucket{instance="a",le="+Inf"}'
        values: 0+240x30
    alert_rule_test:
      - {alertname: WiresiftEventLoopSlow, eval_time: 9m}
      - alertname: WiresiftEventLoopSlow
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "Requests to a wait over 100 ms for its event loop"}
  - interval: 1m
    input_series:
      - series: 'wiresift_tls_certificate_expiry_timestamp_seconds{instance="a"}'
        values: 1210200x30
    alert_rule_test:
      - {alertname: WiresiftCertificateExpiring, eval_time: 9m}
      - alertname: WiresiftCertificateExpiring
        eval_time: 28m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: "The certificate of a expires within 14 days"}
