# promtool test rules rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 30s

tests:
  - name: an incident stays one alert while it moves to another worker, then resolves
    interval: 30s
    input_series:
      - series: stringwatch_incident_started_timestamp_seconds{instance="a", id="1", group="g", string="s", category="fault", kind="outage", severity="major"}
        values: 7 7 stale
      - series: stringwatch_incident_started_timestamp_seconds{instance="b", id="1", group="g", string="s", category="fault", kind="outage", severity="major"}
        values: _ _ _ 7 7 stale
    alert_rule_test:
      - eval_time: 1m
        alertname: StringFault
        exp_alerts: &outage
          - exp_labels: {id: "1", group: g, string: s, category: fault, kind: outage, severity: major}
            exp_annotations: {summary: outage on g / s}
      - {eval_time: 90s, alertname: StringFault, exp_alerts: *outage}
      - {eval_time: 1m, alertname: GroupFault}
      - {eval_time: 4m, alertname: StringFault}

  - name: each category has its alert
    interval: 30s
    input_series:
      - {series: 'stringwatch_incident_started_timestamp_seconds{group="g", category="fault", kind="outage"}', values: 7 7}
      - {series: 'stringwatch_incident_started_timestamp_seconds{group="h", category="sensor", kind="stuck_sensor"}', values: 7 7}
      - {series: 'stringwatch_incident_started_timestamp_seconds{group="i", category="no_data"}', values: 7 7}
    alert_rule_test:
      - {eval_time: 30s, alertname: StringFault}
      - eval_time: 30s
        alertname: GroupFault
        exp_alerts:
          - exp_labels: {group: g, category: fault, kind: outage}
            exp_annotations: {summary: outage on the whole of g}
      - eval_time: 30s
        alertname: SensorFault
        exp_alerts:
          - exp_labels: {group: h, category: sensor, kind: stuck_sensor}
            exp_annotations: {summary: stuck_sensor in h}
      - eval_time: 30s
        alertname: NoData
        exp_alerts:
          - exp_labels: {group: i, category: no_data}
            exp_annotations: {summary: No data from i}

  - name: info never alerts
    interval: 30s
    input_series:
      - {series: 'stringwatch_incident_started_timestamp_seconds{string="s", category="fault", severity="info"}', values: 7 7}
      - {series: 'stringwatch_incident_started_timestamp_seconds{category="fault", severity="info"}', values: 7 7}
      - {series: 'stringwatch_incident_started_timestamp_seconds{category="sensor", severity="info"}', values: 7 7}
      - {series: 'stringwatch_incident_started_timestamp_seconds{category="no_data", severity="info"}', values: 7 7}
    alert_rule_test:
      - {eval_time: 30s, alertname: StringFault}
      - {eval_time: 30s, alertname: GroupFault}
      - {eval_time: 30s, alertname: SensorFault}
      - {eval_time: 30s, alertname: NoData}

  - name: a recurring incident is the same alert each time that it is open
    interval: 30s
    input_series:
      - series: stringwatch_incident_started_timestamp_seconds{id="1", group="g", string="s", category="fault", kind="outage", severity="major"}
        values: 7 7 stale _x7 7 7
    alert_rule_test:
      - {eval_time: 3m, alertname: StringFault}
      - {eval_time: 5m, alertname: StringFault, exp_alerts: *outage}

  - name: a string on two workers counts once
    interval: 30s
    input_series:
      - {series: 'stringwatch_string_state{instance="a", group="g", string="s"}', values: 4 4}
      - {series: 'stringwatch_string_state{instance="b", group="g", string="s"}', values: 4 4}
      - {series: 'stringwatch_string_power_watts{instance="a", group="g", string="s"}', values: 100 100}
      - {series: 'stringwatch_string_power_watts{instance="b", group="g", string="s"}', values: 100 100}
      - {series: 'stringwatch_string_power_watts{instance="b", group="g", string="t"}', values: 50 50}
    promql_expr_test:
      - expr: state:stringwatch_strings:count > 0
        eval_time: 30s
        exp_samples: [{labels: 'state:stringwatch_strings:count{state="fault"}', value: 1}]
      - expr: group:stringwatch_power_watts:sum
        eval_time: 30s
        exp_samples: [{labels: 'group:stringwatch_power_watts:sum{group="g"}', value: 150}]

  - name: the pipeline's own troubles
    interval: 1m
    input_series:
      - {series: 'up{job="stringwatch", instance="a"}', values: 1 0 1 0x20}
      - {series: 'stringwatch_stalled_seconds{instance="b"}', values: 0+60x20}
      - {series: 'stringwatch_dead_letters_total{stage="intake"}', values: 0 0 0 1x20}
      - {series: 'stringwatch_model_refused{method="knn"}', values: 0 0 0 1x20}
      - {series: 'stringwatch_lag_messages{stage="window"}', values: 900x20}
      - {series: 'stringwatch_latency_seconds_bucket{stage="window", le="60"}', values: 0x20}
      - {series: 'stringwatch_latency_seconds_bucket{stage="window", le="600"}', values: 0+10x20}
      - {series: 'stringwatch_latency_seconds_bucket{stage="window", le="+Inf"}', values: 0+10x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: WorkerDown}
      - {eval_time: 2m, alertname: PipelineStalled}
      - {eval_time: 2m, alertname: DeadLetters}
      - {eval_time: 2m, alertname: ModelRefused}
      - {eval_time: 8m, alertname: PipelineLagging}
      - eval_time: 6m
        alertname: WorkerDown
        exp_alerts:
          - exp_labels: {job: stringwatch, instance: a, severity: critical}
            exp_annotations: {summary: "A stringwatch worker does not answer, so faults may go unseen"}
      - eval_time: 6m
        alertname: PipelineStalled
        exp_alerts:
          - exp_labels: {instance: b, severity: critical}
            exp_annotations: {summary: "Messages wait for b, and it finishes none"}
      - eval_time: 6m
        alertname: DeadLetters
        exp_alerts:
          - exp_labels: {stage: intake, severity: minor}
            exp_annotations: {summary: "intake set messages aside: the dead-letter topic says why"}
      - eval_time: 6m
        alertname: ModelRefused
        exp_alerts:
          - exp_labels: {method: knn, severity: minor}
            exp_annotations: {summary: "The new model file of knn cannot be used, and the old one serves"}
      - eval_time: 15m
        alertname: PipelineLagging
        exp_alerts:
          - exp_labels: {stage: window, severity: major}
            exp_annotations: {summary: "window is over a minute behind: add a worker before retention drops data"}

  - name: a rollout that changes the scrape's labels raises no new plant alert
    interval: 30s
    input_series:
      - series: stringwatch_incident_started_timestamp_seconds{instance="a", node="x", pod_template_hash="old", id="1", group="g", string="s", category="fault", kind="outage", severity="major"}
        values: 7 7 stale
      - series: stringwatch_incident_started_timestamp_seconds{instance="b", node="y", pod_template_hash="new", id="1", group="g", string="s", category="fault", kind="outage", severity="major"}
        values: _ _ 7x9
    alert_rule_test:
      - {eval_time: 30s, alertname: StringFault, exp_alerts: *outage}
      - {eval_time: 1m, alertname: StringFault, exp_alerts: *outage}
      - {eval_time: 4m, alertname: StringFault, exp_alerts: *outage}

  - name: the incidents service leaves DNS for ten minutes, and comes back with the incident closed
    interval: 1m
    input_series:
      - {series: 'up{job="stringwatch", instance="a"}', values: 1x20}
      - {series: 'stringwatch_coverage_ratio{instance="a", stage="window"}', values: 1x20}
      - {series: 'stringwatch_coverage_ratio{instance="a", stage="incidents"}', values: 0x20}
      - {series: 'stringwatch_coverage_ratio{instance="b", stage="incidents"}', values: 1 1 stale _x9 1x8}
      - series: stringwatch_incident_started_timestamp_seconds{instance="b", id="1", group="g", string="s", category="fault", kind="outage", severity="major"}
        values: 7 7 stale
    alert_rule_test:
      - {eval_time: 3m, alertname: StageMissing}
      - eval_time: 11m
        alertname: StageMissing
        exp_alerts: &no-incidents
          - exp_labels: {stage: incidents, severity: critical}
            exp_annotations: {summary: "No worker reads some or all of the input of incidents, so faults go unseen"}
      - {eval_time: 11m, alertname: StringFault, exp_alerts: *outage}
      - {eval_time: 14m, alertname: StageMissing}
      - {eval_time: 14m, alertname: StringFault}

  - name: with every worker gone, plant alerts keep firing
    interval: 1m
    input_series:
      - {series: 'stringwatch_coverage_ratio{instance="b", stage="incidents"}', values: 1 1 stale}
      - series: stringwatch_incident_started_timestamp_seconds{instance="b", id="1", group="g", string="s", category="fault", kind="outage", severity="major"}
        values: 7 7 stale
    alert_rule_test:
      - {eval_time: 3h, alertname: StringFault, exp_alerts: *outage}
      - {eval_time: 3h, alertname: StageMissing, exp_alerts: *no-incidents}

  - name: three workers that share a stage cover it
    interval: 1m
    input_series:
      - {series: 'stringwatch_coverage_ratio{instance="a", stage="window"}', values: 0.3333333333x9}
      - {series: 'stringwatch_coverage_ratio{instance="b", stage="window"}', values: 0.3333333333x9}
      - {series: 'stringwatch_coverage_ratio{instance="c", stage="window"}', values: 0.3333333333x9}
    alert_rule_test:
      - {eval_time: 8m, alertname: StageMissing}

  - name: outages and losses
    interval: 1m
    input_series:
      - {series: 'stringwatch_disconnected_seconds{instance="a"}', values: 0 0 15 75 135 0x90}
      - {series: 'stringwatch_outages_total{instance="a"}', values: 0 0 1x90}
      - {series: 'stringwatch_rejoins_total{instance="a"}', values: 0 0 1x90}
      - {series: 'stringwatch_unfenced{instance="a"}', values: 0 0 0 1x90}
      - {series: 'stringwatch_lost_messages_total{instance="a", topic="p.frames", reason="retention"}', values: 0x70 9x90}
      - {series: 'stringwatch_lost_messages_total{instance="b", topic="p.state", reason="damaged"}', values: _ _ _ 1x190}
    alert_rule_test:
      - {eval_time: 2m, alertname: KafkaUnreachable}
      - {eval_time: 1m, alertname: WorkerInterrupted}
      - {eval_time: 2m, alertname: Unfenced}
      - {eval_time: 2m, alertname: DataLost}
      - eval_time: 3m
        alertname: KafkaUnreachable
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a has no answer from Kafka, or no place in its group, so faults go unseen"}
      - eval_time: 4m
        alertname: WorkerInterrupted
        exp_alerts:
          - exp_labels: {instance: a, severity: minor}
            exp_annotations: {summary: "a was cut off or held up: its log says why"}
      - eval_time: 4m
        alertname: Unfenced
        exp_alerts:
          - exp_labels: {severity: minor}
            exp_annotations: {summary: "Kafka grants no transactions, so a worker that was cut off can reopen closed incidents"}
      - eval_time: 4m
        alertname: DataLost
        exp_alerts:
          - exp_labels: {topic: p.state, reason: damaged, severity: major}
            exp_annotations: {summary: "Messages of p.state are lost (damaged): the worker's log says which"}
      - eval_time: 75m
        alertname: DataLost
        exp_alerts:
          - exp_labels: {topic: p.frames, reason: retention, severity: major}
            exp_annotations: {summary: "Messages of p.frames are lost (retention): the worker's log says which"}
      - {eval_time: 140m, alertname: DataLost}

  - name: readings that are not used, sources and the spool
    interval: 1m
    input_series:
      - {series: 'stringwatch_set_aside_total{stage="quality", reason="night"}', values: 0+500x30}
      - {series: 'stringwatch_set_aside_total{stage="quality", reason="late_weather"}', values: 0x30}
      - {series: 'stringwatch_set_aside_total{stage="quality", reason="repeated_or_late"}', values: 0 2x10 900x20}
      - {series: 'stringwatch_plant_refused{instance="a"}', values: 0x10 1x20}
      - {series: 'stringwatch_source_state{source="sunspec://x", group="g"}', values: 2x10 3x20}
      - {series: 'stringwatch_spool_blocked{instance="a"}', values: 0 1 1 0x8 1x20}
      - {series: 'stringwatch_spool_dropped_total{instance="a", reason="full"}', values: 0x15 7x15}
    alert_rule_test:
      - {eval_time: 9m, alertname: ReadingsUnused}
      - {eval_time: 9m, alertname: PlantRefused}
      - {eval_time: 9m, alertname: SourceFailing}
      - {eval_time: 9m, alertname: SpoolWaiting}
      - {eval_time: 9m, alertname: SpoolDropping}
      - eval_time: 20m
        alertname: ReadingsUnused
        exp_alerts:
          - exp_labels: {reason: repeated_or_late, severity: minor}
            exp_annotations: {summary: "Readings could not be used (repeated_or_late): the fleet page says whose"}
      - eval_time: 20m
        alertname: PlantRefused
        exp_alerts:
          - exp_labels: {instance: a, severity: minor}
            exp_annotations: {summary: "a cannot use the changed plant file, and the old one serves"}
      - eval_time: 20m
        alertname: SourceFailing
        exp_alerts:
          - exp_labels: {source: "sunspec://x", group: g, severity: major}
            exp_annotations: {summary: "sunspec://x cannot be read: stringwatch_source_last_error says why"}
      - eval_time: 20m
        alertname: SpoolWaiting
        exp_alerts:
          - exp_labels: {instance: a, severity: major}
            exp_annotations: {summary: "a cannot pass readings on to Kafka, or keep them on its disk"}
      - eval_time: 20m
        alertname: SpoolDropping
        exp_alerts:
          - exp_labels: {instance: a, reason: full, severity: major}
            exp_annotations: {summary: "a dropped readings (full)"}
