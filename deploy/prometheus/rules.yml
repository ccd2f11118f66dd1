# Graphs move between workers, so no alert about a graph carries `instance`.
groups:
  - name: okgd-graphs
    rules:
      # Where the alerts' links lead. Put the addresses at which your people reach `okgd ui` and Grafana here.
      - record: okgd:links
        expr: vector(1)
        labels:
          ui: http://localhost:8470
          grafana: http://localhost:3000

      # The onset of each incident that is open, or that was raised or updated in the last five minutes, unless it is
      # muted or history. While no worker exports a graph, its last answer stands for up to a day: a move or a restart
      # changes nothing.
      - record: graph:okgd_incident_onset_timestamp_seconds:active
        expr: |
          max by (graph, incident, nodes) (
            okgd_incident_onset_timestamp_seconds
            and on (graph, instance) (okgd_incident_open == 1 or time() - okgd_last_alarm_timestamp_seconds < 300)
            unless on (graph, instance) (okgd_incident_muted == 1 or okgd_incident_backfill == 1)
          )
          or (
            graph:okgd_incident_onset_timestamp_seconds:active
            unless on (graph) okgd_incident_open
            and on (graph) present_over_time(okgd_incident_open[1d])
          )

      # Each severity that such an incident has had, so that a rise resolves no alert. Version 0.1.0 exports none.
      - record: graph_severity:okgd_incident_info:active
        expr: |
          (max by (graph, incident, severity) (okgd_incident_info) or graph_severity:okgd_incident_info:active)
          and on (graph, incident) graph:okgd_incident_onset_timestamp_seconds:active
          or on (graph, incident) label_replace(
            group by (graph, incident) (graph:okgd_incident_onset_timestamp_seconds:active),
            "severity", "critical", "", ""
          )

      # An alert is known by its labels, so the nodes, which can change, are only in the annotations.
      - alert: OkgdIncident
        expr: |
          graph_severity:okgd_incident_info:active
          * on (graph, incident) group_left max by (graph, incident) (graph:okgd_incident_onset_timestamp_seconds:active)
        annotations:
          summary: >-
            {{ $labels.graph }} changed{{ with printf "graph:okgd_incident_onset_timestamp_seconds:active{graph=%q}"
            $labels.graph | query }} at {{ first . | label "nodes" }}{{ end }}, since {{ $value | humanizeTimestamp }}
          description: >-
            {{ range printf "sort_desc(max by (node, reason) (okgd_incident_node_share_ratio{graph=%q}))" $labels.graph | query
            }}{{ .Labels.node }}: {{ .Labels.reason }}{{ "\n" }}{{ end }}
          link: >-
            {{ query "okgd:links" | first | label "ui"
            }}/incident?graph={{ $labels.graph | urlquery }}&id={{ $labels.incident | urlquery }}
          dashboard: '{{ query "okgd:links" | first | label "grafana" }}/d/okgd-graph?var-graph={{ $labels.graph | urlquery }}'
          runbook: docs/operations.md#okgdincident

      - alert: OkgdFeedSilent
        expr: |
          max by (graph) (
            okgd_graph_state{state="silent"} == 1
            unless on (graph, instance) (okgd_backfill == 1 or okgd_muted_silent_nodes >= okgd_silent_nodes)
          )
        for: 1m
        keep_firing_for: 2m
        labels:
          severity: critical
        annotations:
          summary: "No node of {{ $labels.graph }} is sending, so nothing is being watched"
          link: &graph_page '{{ query "okgd:links" | first | label "ui" }}/graph?graph={{ $labels.graph | urlquery }}'
          runbook: docs/operations.md#okgdfeedsilent

      - alert: OkgdNodesSilent
        expr: |
          max by (graph) (
            (okgd_silent_nodes - okgd_muted_silent_nodes or okgd_silent_nodes)
            unless on (graph, instance) okgd_backfill == 1
          ) > 0
        for: 5m
        keep_firing_for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} of the nodes of {{ $labels.graph }} stopped sending"
          link: *graph_page
          runbook: docs/operations.md#okgdnodessilent

      - alert: OkgdNotLive
        expr: max by (graph) (okgd_backfill) == 1
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.graph }} has had nothing but history for an hour, so it raises no alerts"
          link: *graph_page
          runbook: docs/operations.md#okgdnotlive

      # Half an hour says nothing about a graph with long steps, so that one gets two days.
      - alert: OkgdWarmupStuck
        expr: |
          max by (graph) (okgd_warmup_progress_ratio) < 1
          and (
            max by (graph) (okgd_warmup_progress_ratio) == max by (graph) (okgd_warmup_progress_ratio offset 30m)
            and max by (graph) (okgd_step_length_seconds) <= 600
            or
            max by (graph) (okgd_warmup_progress_ratio) == max by (graph) (okgd_warmup_progress_ratio offset 2d)
            and max by (graph) (okgd_step_length_seconds) <= 86400
          )
          unless on (graph) okgd_muted == 1
        keep_firing_for: 2m
        labels:
          severity: warning
        annotations:
          summary: "The warm-up of {{ $labels.graph }} stands still at {{ $value | humanizePercentage }}"
          runbook: docs/operations.md#okgdwarmupstuck

      # No step closes early in a warm-up, and no alarm is due in it.
      - alert: OkgdStepsHeld
        expr: |
          max by (graph) (
            (okgd_held_steps > 10) * okgd_step_length_seconds > 600 and okgd_warmup_progress_ratio == 1
          )
          unless on (graph) okgd_muted == 1
        for: 5m
        keep_firing_for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.graph }} waits for late nodes, and its last {{ $value | humanizeDuration }} are not scored"
          runbook: docs/operations.md#okgdstepsheld

      - alert: OkgdGraphBusy
        expr: max by (graph) (okgd_queued_readings > 0 unless changes(okgd_steps_total[5m]) > 0)
        for: 5m
        keep_firing_for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.graph }} is busy, and {{ $value | humanize }} of its readings wait"
          runbook: docs/operations.md#okgdgraphbusy

      - alert: OkgdRunawayNames
        expr: sum by (graph) (increase(okgd_deferred_readings_total[10m])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.graph }} keeps getting node names that never come again"
          runbook: docs/operations.md#okgdrunawaynames

      - alert: OkgdGraphFailed
        expr: max by (graph) (okgd_graph_state{state="failed"}) == 1
        keep_firing_for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.graph }} was stopped by its worker, whose log says why"
          link: *graph_page
          runbook: docs/operations.md#okgdgraphfailed

  - name: okgd-workers
    rules:
      - alert: OkgdWorkerDown
        expr: up{job="okgd"} == 0 or absent(up{job="okgd"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ with $labels.instance }}The worker at {{ . }} does not answer{{ else }}There is no worker{{ end }}"
          runbook: docs/operations.md#okgdworkerdown

      - alert: OkgdWorkerNotReady
        expr: okgd_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "The worker at {{ $labels.instance }} answers but does no work; its /readyz says why"
          runbook: docs/operations.md#okgdworkernotready

      # Lag is weighed against the worker's own pace, so that one rule suits a trickle and a flood.
      - alert: OkgdLagging
        expr: |
          sum by (instance) (okgd_consumer_lag_records) > 100
          > 60 * sum by (instance) (rate(okgd_records_total[5m]))
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The worker at {{ $labels.instance }} is {{ $value | humanize }} records behind"
          runbook: docs/operations.md#okgdlagging

      # The loss is usually found as a worker starts, before its first scrape, which the second half sees.
      - alert: OkgdOffsetsLost
        expr: |
          sum by (instance) (increase(okgd_lost_offsets_total[1h])) > 0
          or sum by (instance) (okgd_lost_offsets_total > 0 unless okgd_lost_offsets_total offset 1h)
        labels:
          severity: critical
        annotations:
          summary: "Observations expired before the worker at {{ $labels.instance }} read them"
          runbook: docs/operations.md#okgdoffsetslost

      # The second half sees the records that a new worker rejected before its first scrape.
      - alert: OkgdDeadLetters
        expr: |
          sum by (reason) (increase(okgd_rejected_records_total[10m])) > 0
          or sum by (reason) (
            okgd_rejected_records_total > 0 unless present_over_time(okgd_rejected_records_total[1d] offset 10m)
          )
        labels:
          severity: warning
        annotations:
          summary: "Records are going to the dead-letter topic, for the reason {{ $labels.reason }}"
          runbook: docs/operations.md#okgddeadletters
