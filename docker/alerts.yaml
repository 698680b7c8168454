# Prometheus alert rules for `hms-stream consume --metrics-port`.
groups:
  - name: hms-stream
    rules:
      - alert: MachineOffItsCurve
        expr: hms_alarm == 1
        for: 5m
        annotations:
          summary: "{{ $labels.key }} on {{ $labels.topic }} is not reading what it should"
      - alert: MoreAlarmsThanLabels
        expr: sum by (topic) (hms_alarms) > sum by (topic) (hms_alarm)
        for: 5m
        annotations:
          summary: "So many machines on {{ $labels.topic }} are under alarm that some have no label"
