groups:
  - name: stringwatch-records
    rules:
      # `max by` counts a string once while it moves between workers.
      - record: group:stringwatch_power_watts:sum
        expr: sum by (group) (max by (group, string) (stringwatch_string_power_watts))
      - record: group:stringwatch_energy_lost_watthours:sum
        expr: sum by (group) (max by (group, string) (stringwatch_string_energy_lost_watthours))
      - record: state:stringwatch_strings:count
        expr: count(max by (group, string) (stringwatch_string_state) == 0) or vector(0)
        labels: {state: ok}
      - record: state:stringwatch_strings:count
        expr: count(max by (group, string) (stringwatch_string_state) == 1) or vector(0)
        labels: {state: unknown}
      - record: state:stringwatch_strings:count
        expr: count(max by (group, string) (stringwatch_string_state) == 2) or vector(0)
        labels: {state: no_data}
      - record: state:stringwatch_strings:count
        expr: count(max by (group, string) (stringwatch_string_state) == 3) or vector(0)
        labels: {state: sensor}
      - record: state:stringwatch_strings:count
        expr: count(max by (group, string) (stringwatch_string_state) == 4) or vector(0)
        labels: {state: fault}
      - record: stage:stringwatch_lag_messages:sum
        expr: sum by (stage) (stringwatch_lag_messages)
      # Workers of the first release show only that a stage is there. When all are gone, each stage stays at 0.
      - record: stage:stringwatch_coverage_ratio:sum
        expr: >-
          sum by (stage) (stringwatch_coverage_ratio)
          or ((group by (stage) (stringwatch_lag_messages) or 0 * stage:stringwatch_coverage_ratio:sum)
          and on () absent(stringwatch_coverage_ratio))
      - record: stage:stringwatch_latency_seconds:p99
        expr: histogram_quantile(0.99, sum by (stage, le) (rate(stringwatch_latency_seconds_bucket[5m])))

  # No `for`: an incident has already stood its persistence. Its own labels alone name an alert, whatever the
  # scrape adds. The look back bridges a worker's restart, and while some incidents are on no worker, none resolves.
  - name: stringwatch-plant
    rules:
      - alert: StringFault
        expr: >-
          max by (id, group, string, category, kind, severity) (
          last_over_time(stringwatch_incident_started_timestamp_seconds{category="fault", string!="", severity!="info"}[1m])
          or (ALERTS{alertname="StringFault"} and on () stage:stringwatch_coverage_ratio:sum{stage="incidents"} < 0.999))
        annotations:
          summary: "{{ $labels.kind }} on {{ $labels.group }} / {{ $labels.string }}"
      - alert: GroupFault
        expr: >-
          max by (id, group, string, category, kind, severity) (
          last_over_time(stringwatch_incident_started_timestamp_seconds{category="fault", string="", severity!="info"}[1m])
          or (ALERTS{alertname="GroupFault"} and on () stage:stringwatch_coverage_ratio:sum{stage="incidents"} < 0.999))
        annotations:
          summary: "{{ $labels.kind }} on the whole of {{ $labels.group }}"
      - alert: SensorFault
        expr: >-
          max by (id, group, string, category, kind, severity) (
          last_over_time(stringwatch_incident_started_timestamp_seconds{category="sensor", severity!="info"}[1m])
          or (ALERTS{alertname="SensorFault"} and on () stage:stringwatch_coverage_ratio:sum{stage="incidents"} < 0.999))
        annotations:
          summary: "{{ $labels.kind }} in {{ $labels.group }}"
      - alert: NoData
        expr: >-
          max by (id, group, string, category, kind, severity) (
          last_over_time(stringwatch_incident_started_timestamp_seconds{category="no_data", severity!="info"}[1m])
          or (ALERTS{alertname="NoData"} and on () stage:stringwatch_coverage_ratio:sum{stage="incidents"} < 0.999))
        annotations:
          summary: "No data from {{ $labels.group }}"

  - name: stringwatch-pipeline
    rules:
      - alert: WorkerDown
        expr: up{job="stringwatch"} == 0 or absent(up{job="stringwatch"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A stringwatch worker does not answer, so faults may go unseen
      - alert: KafkaUnreachable
        expr: stringwatch_disconnected_seconds > 30
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no answer from Kafka, or no place in its group, so faults go unseen"
      - alert: StageMissing
        expr: stage:stringwatch_coverage_ratio:sum < 0.999
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No worker reads some or all of the input of {{ $labels.stage }}, so faults go unseen"
      - alert: PipelineStalled
        expr: stringwatch_stalled_seconds > 120
        labels: {severity: critical}
        annotations:
          summary: "Messages wait for {{ $labels.instance }}, and it finishes none"
      - alert: PipelineLagging
        expr: stage:stringwatch_latency_seconds:p99 > 60 and stage:stringwatch_lag_messages:sum > 0
        for: 10m
        labels: {severity: major}
        annotations:
          summary: "{{ $labels.stage }} is over a minute behind: add a worker before retention drops data"
      # A loss at a worker's start has no 0 before it to rise from.
      - alert: DataLost
        expr: >-
          sum by (topic, reason) (increase(stringwatch_lost_messages_total[1h])) > 0
          or sum by (topic, reason) (stringwatch_lost_messages_total unless stringwatch_lost_messages_total offset 1h) > 0
        labels: {severity: major}
        annotations:
          summary: "Messages of {{ $labels.topic }} are lost ({{ $labels.reason }}): the worker's log says which"
      - alert: WorkerInterrupted
        expr: increase(stringwatch_rejoins_total[15m]) > 0 or increase(stringwatch_outages_total[15m]) > 0
        labels: {severity: minor}
        annotations:
          summary: "{{ $labels.instance }} was cut off or held up: its log says why"
      - alert: Unfenced
        expr: max(stringwatch_unfenced) == 1
        labels: {severity: minor}
        annotations:
          summary: Kafka grants no transactions, so a worker that was cut off can reopen closed incidents
      - alert: DeadLetters
        expr: sum by (stage) (increase(stringwatch_dead_letters_total[15m])) > 0
        labels: {severity: minor}
        annotations:
          summary: "{{ $labels.stage }} set messages aside: the dead-letter topic says why"
      - alert: ReadingsUnused
        expr: >-
          sum by (reason) (increase(stringwatch_set_aside_total{stage="quality",
          reason=~"repeated_or_late|late_.*|ambiguous_weather|no_values|bad_clock"}[1h])) > 10
        labels: {severity: minor}
        annotations:
          summary: "Readings could not be used ({{ $labels.reason }}): the fleet page says whose"
      - alert: PlantRefused
        expr: stringwatch_plant_refused == 1
        labels: {severity: minor}
        annotations:
          summary: "{{ $labels.instance }} cannot use the changed plant file, and the old one serves"
      - alert: SourceFailing
        expr: max by (source, group) (stringwatch_source_state) == 3
        for: 5m
        labels: {severity: major}
        annotations:
          summary: "{{ $labels.source }} cannot be read: stringwatch_source_last_error says why"
      - alert: SpoolWaiting
        expr: stringwatch_spool_blocked == 1 or stringwatch_spool_unwritable == 1
        for: 5m
        labels: {severity: major}
        annotations:
          summary: "{{ $labels.instance }} cannot pass readings on to Kafka, or keep them on its disk"
      - alert: SpoolDropping
        expr: sum by (instance, reason) (increase(stringwatch_spool_dropped_total[1h])) > 0
        labels: {severity: major}
        annotations:
          summary: "{{ $labels.instance }} dropped readings ({{ $labels.reason }})"
      - alert: ModelRefused
        expr: max by (method) (stringwatch_model_refused) == 1
        labels: {severity: minor}
        annotations:
          summary: "The new model file of {{ $labels.method }} cannot be used, and the old one serves"
