# An example. The receivers send nothing until you give them an email, Slack or webhook config.
route:
  receiver: tickets
  # One message for a group, however many of its strings fail together.
  group_by: [alertname, group]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 24h
  routes:
    - matchers: [severity = critical]
      receiver: on-call
      repeat_interval: 4h

inhibit_rules:
  - source_matchers: [alertname = GroupFault, kind = outage]
    target_matchers: [alertname = StringFault]
    equal: [group]
  # A stopped pipeline looks like silent loggers.
  - source_matchers: [alertname =~ "WorkerDown|KafkaUnreachable|StageMissing|PipelineStalled"]
    target_matchers: [alertname =~ "NoData|PipelineLagging"]
  - source_matchers: [alertname = KafkaUnreachable]
    target_matchers: [alertname =~ "StageMissing|WorkerInterrupted"]

receivers:
  - name: tickets
  - name: on-call
