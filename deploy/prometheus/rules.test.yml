# promtool test rules deploy/prometheus/rules.test.yml
rule_files:
  - rules.yml
evaluation_interval: 1m

tests:
  - name: the first incident of a graph, over before any scrape saw it open
    interval: 1m
    input_series:
      - series: okgd_incident_open{graph="plant a", instance="w1"}
        values: 0x20
      - series: okgd_last_alarm_timestamp_seconds{graph="plant a", instance="w1"}
        values: _x3 170x17
      - series: okgd_incident_onset_timestamp_seconds{graph="plant a", instance="w1", incident="i1", nodes="b, a"}
        values: _x3 160x17
      - series: okgd_incident_info{graph="plant a", instance="w1", incident="i1", severity="critical"}
        values: _x3 1x17
      - series: okgd_incident_node_share_ratio{graph="plant a", instance="w1", node="a", reason="9, usually 1 to 2"}
        values: _x3 0.3x17
      - series: okgd_incident_node_share_ratio{graph="plant a", instance="w1", node="b", reason="stuck at 3"}
        values: _x3 0.7x17
    alert_rule_test:
      - { eval_time: 2m, alertname: OkgdIncident }
      - eval_time: 3m
        alertname: OkgdIncident
        exp_alerts:
          - exp_labels: { severity: critical, graph: plant a, incident: i1 }
            exp_annotations:
              summary: plant a changed at b, a, since 1970-01-01 00:02:40 +0000 UTC
              description: "b: stuck at 3\na: 9, usually 1 to 2\n"
              link: http://localhost:8470/incident?graph=plant+a&id=i1
              dashboard: http://localhost:3000/d/okgd-graph?var-graph=plant+a
              runbook: docs/operations.md#okgdincident
      - { eval_time: 8m, alertname: OkgdIncident }

  - name: other nodes and a rise of severity resolve nothing, and the close resolves all
    interval: 1m
    input_series:
      - { series: 'okgd_incident_open{graph="a&b=\"c\"", instance="w1"}', values: 1x9 0x5 }
      - series: okgd_incident_onset_timestamp_seconds{graph="a&b=\"c\"", instance="w1", incident="i1", nodes="a"}
        values: 60x2 stale
      - series: okgd_incident_onset_timestamp_seconds{graph="a&b=\"c\"", instance="w1", incident="i1", nodes="b, a"}
        values: _x3 60x12
      - series: okgd_incident_info{graph="a&b=\"c\"", instance="w1", incident="i1", severity="warning"}
        values: 1x5 stale
      - series: okgd_incident_info{graph="a&b=\"c\"", instance="w1", incident="i1", severity="critical"}
        values: _x6 1x9
    promql_expr_test:
      - eval_time: 15m
        expr: sum without (alertname, alertstate, graph) (count_over_time(ALERTS{alertname="OkgdIncident"}[1h]))
        exp_samples:
          - { labels: '{incident="i1", severity="warning"}', value: 10 }
          - { labels: '{incident="i1", severity="critical"}', value: 4 }
    alert_rule_test:
      - eval_time: 4m
        alertname: OkgdIncident
        exp_alerts:
          - exp_labels: { severity: warning, graph: a&b="c", incident: i1 }
            exp_annotations:
              summary: a&b="c" changed at b, a, since 1970-01-01 00:01:00 +0000 UTC
              description: ""
              link: http://localhost:8470/incident?graph=a%26b%3D%22c%22&id=i1
              dashboard: http://localhost:3000/d/okgd-graph?var-graph=a%26b%3D%22c%22
              runbook: docs/operations.md#okgdincident

  - name: an incident alerts only once its mute is over, or it has reached the present
    interval: 1m
    input_series:
      - { series: 'okgd_incident_open{graph="m"}', values: 1x9 }
      - { series: 'okgd_incident_onset_timestamp_seconds{graph="m", incident="i1", nodes="a"}', values: 1x9 }
      - { series: 'okgd_incident_muted{graph="m"}', values: 1x6 0x2 }
      - { series: 'okgd_incident_open{graph="h"}', values: 1x9 }
      - { series: 'okgd_incident_onset_timestamp_seconds{graph="h", incident="i2", nodes="a"}', values: 1x9 }
      - { series: 'okgd_incident_backfill{graph="h"}', values: 1x7 0x1 }
    promql_expr_test:
      - eval_time: 9m
        expr: sum by (graph) (count_over_time(ALERTS{alertname="OkgdIncident"}[1h]))
        exp_samples: [{ labels: '{graph="m"}', value: 3 }, { labels: '{graph="h"}', value: 2 }]

  - name: silence raises no alert in a mute or after history alone, but other nodes' does
    interval: 1m
    input_series:
      - { series: 'okgd_graph_state{graph="muted", state="silent"}', values: 1x70 }
      - { series: 'okgd_silent_nodes{graph="muted"}', values: 3x70 }
      - { series: 'okgd_muted_silent_nodes{graph="muted"}', values: 3x70 }
      - { series: 'okgd_graph_state{graph="history", state="silent"}', values: 1x70 }
      - { series: 'okgd_silent_nodes{graph="history"}', values: 3x70 }
      - { series: 'okgd_muted_silent_nodes{graph="history"}', values: 0x70 }
      - { series: 'okgd_backfill{graph="history"}', values: 1x70 }
      - { series: 'okgd_silent_nodes{graph="some"}', values: 3x70 }
      - { series: 'okgd_muted_silent_nodes{graph="some"}', values: 2x70 }
    alert_rule_test:
      - { eval_time: 30m, alertname: OkgdFeedSilent }
      - eval_time: 30m
        alertname: OkgdNodesSilent
        exp_alerts:
          - exp_labels: { severity: warning, graph: some }
            exp_annotations:
              summary: 1 of the nodes of some stopped sending
              link: http://localhost:8470/graph?graph=some
              runbook: docs/operations.md#okgdnodessilent
      - { eval_time: 59m, alertname: OkgdNotLive }
      - eval_time: 61m
        alertname: OkgdNotLive
        exp_alerts:
          - exp_labels: { severity: warning, graph: history }
            exp_annotations:
              summary: history has had nothing but history for an hour, so it raises no alerts
              link: http://localhost:8470/graph?graph=history
              runbook: docs/operations.md#okgdnotlive

  - name: an open incident of version 0.1.0 is critical and one unbroken alert, though its graph has no owner for 20 minutes and then moves
    interval: 1m
    input_series:
      - series: okgd_incident_open{graph="g", instance="w1"}
        values: 1x9 stale
      - series: okgd_incident_onset_timestamp_seconds{graph="g", instance="w1", incident="i1", nodes="a"}
        values: 1x9 stale
      - series: okgd_incident_open{graph="g", instance="w2"}
        values: _x30 1x9 0x9
      - series: okgd_incident_onset_timestamp_seconds{graph="g", instance="w2", incident="i1", nodes="a"}
        values: _x30 1x19
    promql_expr_test:
      - eval_time: 45m
        expr: count_over_time(ALERTS{alertname="OkgdIncident"}[1h])
        exp_samples:
          - labels: '{alertname="OkgdIncident", alertstate="firing", severity="critical", graph="g", incident="i1"}'
            value: 40
    alert_rule_test:
      - { eval_time: 40m, alertname: OkgdIncident }

  - name: a closed incident stays closed through a restart and a move
    interval: 1m
    input_series:
      - series: okgd_incident_open{graph="g", instance="w1"}
        values: 1x4 0x4 stale _x2 0x4 stale
      - series: okgd_last_alarm_timestamp_seconds{graph="g", instance="w1"}
        values: 0x9 stale _x2 0x4 stale
      - series: okgd_incident_onset_timestamp_seconds{graph="g", instance="w1", incident="i1", nodes="a"}
        values: 1x9 stale _x2 1x4 stale
      - series: okgd_incident_open{graph="g", instance="w2"}
        values: _x20 0x9
      - series: okgd_last_alarm_timestamp_seconds{graph="g", instance="w2"}
        values: _x20 0x9
      - series: okgd_incident_onset_timestamp_seconds{graph="g", instance="w2", incident="i1", nodes="a"}
        values: _x20 1x9
    promql_expr_test:
      - eval_time: 29m
        expr: sum(count_over_time(ALERTS{alertname="OkgdIncident"}[1h]))
        exp_samples: [{ labels: "{}", value: 5 }]

  - name: the incident of a graph that is gone for good ends after a day
    interval: 1m
    input_series:
      - series: okgd_incident_open{graph="g", instance="w1"}
        values: 1 stale
      - series: okgd_incident_onset_timestamp_seconds{graph="g", instance="w1", incident="i1", nodes="a"}
        values: 1 stale
    promql_expr_test:
      - eval_time: 23h
        expr: count(ALERTS{alertname="OkgdIncident"})
        exp_samples: [{ labels: "{}", value: 1 }]
    alert_rule_test:
      - { eval_time: 24h2m, alertname: OkgdIncident }

  - name: silent graphs, silent nodes and failed graphs
    interval: 1m
    input_series:
      - series: okgd_graph_state{graph="g", instance="w1", state="silent"}
        values: 0x1 1x9
      - series: okgd_silent_nodes{graph="h", instance="w1"}
        values: 0x1 2x9
      - series: okgd_graph_state{graph="k", instance="w1", state="failed"}
        values: 0x1 1x9
    alert_rule_test:
      - { eval_time: 2m, alertname: OkgdFeedSilent }
      - eval_time: 3m
        alertname: OkgdFeedSilent
        exp_alerts:
          - exp_labels: { severity: critical, graph: g }
            exp_annotations:
              summary: No node of g is sending, so nothing is being watched
              link: http://localhost:8470/graph?graph=g
              runbook: docs/operations.md#okgdfeedsilent
      - { eval_time: 6m, alertname: OkgdNodesSilent }
      - eval_time: 7m
        alertname: OkgdNodesSilent
        exp_alerts:
          - exp_labels: { severity: warning, graph: h }
            exp_annotations:
              summary: 2 of the nodes of h stopped sending
              link: http://localhost:8470/graph?graph=h
              runbook: docs/operations.md#okgdnodessilent
      - { eval_time: 1m, alertname: OkgdGraphFailed }
      - eval_time: 2m
        alertname: OkgdGraphFailed
        exp_alerts:
          - exp_labels: { severity: critical, graph: k }
            exp_annotations:
              summary: k was stopped by its worker, whose log says why
              link: http://localhost:8470/graph?graph=k
              runbook: docs/operations.md#okgdgraphfailed

  - name: a warm-up is stuck when it stands still, but not when it is muted, slow, done or between two long steps
    interval: 1m
    input_series:
      - { series: 'okgd_warmup_progress_ratio{graph="stuck"}', values: 0.4x40 }
      - { series: 'okgd_step_length_seconds{graph="stuck"}', values: 10x40 }
      - { series: 'okgd_warmup_progress_ratio{graph="muted"}', values: 0.4x40 }
      - { series: 'okgd_step_length_seconds{graph="muted"}', values: 10x40 }
      - { series: 'okgd_muted{graph="muted"}', values: 1x40 }
      - { series: 'okgd_warmup_progress_ratio{graph="slow"}', values: 0+0.001x40 }
      - { series: 'okgd_step_length_seconds{graph="slow"}', values: 60x40 }
      - { series: 'okgd_warmup_progress_ratio{graph="done"}', values: 1x40 }
      - { series: 'okgd_step_length_seconds{graph="done"}', values: 10x40 }
      - { series: 'okgd_warmup_progress_ratio{graph="hourly"}', values: 0.4x2900 }
      - { series: 'okgd_step_length_seconds{graph="hourly"}', values: 3600x2900 }
    alert_rule_test:
      - { eval_time: 29m, alertname: OkgdWarmupStuck }
      - eval_time: 35m
        alertname: OkgdWarmupStuck
        exp_alerts:
          - exp_labels: { severity: warning, graph: stuck }
            exp_annotations:
              summary: The warm-up of stuck stands still at 40%
              runbook: docs/operations.md#okgdwarmupstuck
      - eval_time: 2d5m
        alertname: OkgdWarmupStuck
        exp_alerts:
          - exp_labels: { severity: warning, graph: hourly }
            exp_annotations:
              summary: The warm-up of hourly stands still at 40%
              runbook: docs/operations.md#okgdwarmupstuck

  - name: a restart is no alert, but a dead worker, an idle one and no worker at all are
    interval: 1m
    input_series:
      - series: up{job="okgd", instance="w1"}
        values: 1 0 1 1 0x4 stale
      - series: okgd_ready{job="okgd", instance="w2"}
        values: 0 0 1 0x9
    alert_rule_test:
      - { eval_time: 3m, alertname: OkgdWorkerDown }
      - eval_time: 6m
        alertname: OkgdWorkerDown
        exp_alerts:
          - exp_labels: { severity: critical, job: okgd, instance: w1 }
            exp_annotations:
              summary: The worker at w1 does not answer
              runbook: docs/operations.md#okgdworkerdown
      - eval_time: 12m
        alertname: OkgdWorkerDown
        exp_alerts:
          - exp_labels: { severity: critical, job: okgd }
            exp_annotations:
              summary: There is no worker
              runbook: docs/operations.md#okgdworkerdown
      - { eval_time: 7m, alertname: OkgdWorkerNotReady }
      - eval_time: 8m
        alertname: OkgdWorkerNotReady
        exp_alerts:
          - exp_labels: { severity: critical, job: okgd, instance: w2 }
            exp_annotations:
              summary: The worker at w2 answers but does no work; its /readyz says why
              runbook: docs/operations.md#okgdworkernotready

  - name: the same lag is an alert on a slow worker and nothing on a fast one
    interval: 1m
    input_series:
      - { series: 'okgd_consumer_lag_records{instance="slow", partition="0"}', values: 5000x20 }
      - { series: 'okgd_records_total{instance="slow"}', values: 0+600x20 }
      - { series: 'okgd_consumer_lag_records{instance="fast", partition="1"}', values: 5000x20 }
      - { series: 'okgd_records_total{instance="fast"}', values: 0+600000x20 }
    alert_rule_test:
      - { eval_time: 9m, alertname: OkgdLagging }
      - eval_time: 15m
        alertname: OkgdLagging
        exp_alerts:
          - exp_labels: { severity: warning, instance: slow }
            exp_annotations:
              summary: The worker at slow is 5k records behind
              runbook: docs/operations.md#okgdlagging

  - name: dead letters are seen, those from before the first scrape too, and the alert ends when they do
    interval: 1m
    input_series:
      - { series: 'okgd_rejected_records_total{instance="w1", reason="early"}', values: 3x40 }
      - { series: 'okgd_rejected_records_total{instance="w1", reason="later"}', values: 0x19 1x20 }
    alert_rule_test:
      - eval_time: 1m
        alertname: OkgdDeadLetters
        exp_alerts:
          - exp_labels: { severity: warning, reason: early }
            exp_annotations:
              summary: Records are going to the dead-letter topic, for the reason early
              runbook: docs/operations.md#okgddeadletters
      - eval_time: 21m
        alertname: OkgdDeadLetters
        exp_alerts:
          - exp_labels: { severity: warning, reason: later }
            exp_annotations:
              summary: Records are going to the dead-letter topic, for the reason later
              runbook: docs/operations.md#okgddeadletters
      - { eval_time: 35m, alertname: OkgdDeadLetters }

  - name: held steps are an alert once they span ten minutes, and not in a warm-up
    interval: 1m
    input_series:
      - { series: 'okgd_held_steps{graph="held"}', values: 90x20 }
      - { series: 'okgd_held_steps{graph="new"}', values: 90x20 }
      - { series: 'okgd_held_steps{graph="usual"}', values: 3x20 }
      - { series: 'okgd_step_length_seconds{graph="held"}', values: 10x20 }
      - { series: 'okgd_step_length_seconds{graph="new"}', values: 10x20 }
      - { series: 'okgd_step_length_seconds{graph="usual"}', values: 10x20 }
      - { series: 'okgd_warmup_progress_ratio{graph="held"}', values: 1x20 }
      - { series: 'okgd_warmup_progress_ratio{graph="new"}', values: 0.5x20 }
      - { series: 'okgd_warmup_progress_ratio{graph="usual"}', values: 1x20 }
    alert_rule_test:
      - { eval_time: 4m, alertname: OkgdStepsHeld }
      - eval_time: 6m
        alertname: OkgdStepsHeld
        exp_alerts:
          - exp_labels: { severity: warning, graph: held }
            exp_annotations:
              summary: held waits for late nodes, and its last 15m 0s are not scored
              runbook: docs/operations.md#okgdstepsheld

  - name: a queue is an alert only where no step closes
    interval: 1m
    input_series:
      - { series: 'okgd_queued_readings{graph="stuck"}', values: 5000x20 }
      - { series: 'okgd_steps_total{graph="stuck"}', values: 7x20 }
      - { series: 'okgd_queued_readings{graph="moving"}', values: 5000x20 }
      - { series: 'okgd_steps_total{graph="moving"}', values: 0+6x20 }
    alert_rule_test:
      - eval_time: 12m
        alertname: OkgdGraphBusy
        exp_alerts:
          - exp_labels: { severity: warning, graph: stuck }
            exp_annotations:
              summary: stuck is busy, and 5k of its readings wait
              runbook: docs/operations.md#okgdgraphbusy

  - name: names without end are an alert, and one wave of new nodes is not
    interval: 1m
    input_series:
      - { series: 'okgd_deferred_readings_total{graph="web"}', values: 0+360x30 }
      - { series: 'okgd_deferred_readings_total{graph="wave"}', values: 0 0 900x28 }
    alert_rule_test:
      - eval_time: 20m
        alertname: OkgdRunawayNames
        exp_alerts:
          - exp_labels: { severity: warning, graph: web }
            exp_annotations:
              summary: web keeps getting node names that never come again
              runbook: docs/operations.md#okgdrunawaynames

  - name: lost offsets are seen, those from before the first scrape too
    interval: 1m
    input_series:
      - { series: 'okgd_lost_offsets_total{instance="w1"}', values: 1600x150 }
      - { series: 'okgd_lost_offsets_total{instance="w2"}', values: 0x70 5x80 }
    alert_rule_test:
      - eval_time: 1m
        alertname: OkgdOffsetsLost
        exp_alerts:
          - exp_labels: { severity: critical, instance: w1 }
            exp_annotations:
              summary: Observations expired before the worker at w1 read them
              runbook: docs/operations.md#okgdoffsetslost
      - eval_time: 75m
        alertname: OkgdOffsetsLost
        exp_alerts:
          - exp_labels: { severity: critical, instance: w2 }
            exp_annotations:
              summary: Observations expired before the worker at w2 read them
              runbook: docs/operations.md#okgdoffsetslost
      - { eval_time: 140m, alertname: OkgdOffsetsLost }
