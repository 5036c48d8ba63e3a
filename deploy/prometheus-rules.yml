# Alert rules for Prometheus; docs/alarms.md has the steps.
# Levels and delays are the daemon's, under [alarms], so its alarms are passed on without waiting.
# A provisional life fires only if its optimistic end is past the level. A rule of your own on
# the life should do the same: docs/alarms.md shows how.
groups:
  - name: bladelife
    rules:
      - alert: BladelifeDanger
        expr: bladelife_alarms{level="danger"} > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.machine }}: a {{ $labels.class }} alarm is at its danger level"
      - alert: BladelifeAlert
        expr: bladelife_alarms{level="alert"} > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.machine }}: a {{ $labels.class }} alarm is at its alert level"
      - alert: BladelifeDown
        expr: up{job="bladelife"} == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }}: the daemon does not answer"
      - alert: BladelifeNotScraped
        expr: absent(up{job="bladelife"})
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "no scrape job is named bladelife, so a dead daemon would go unnoticed"
      - alert: BladelifeStuck
        expr: bladelife_stuck == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.machine }}: the daemon has stopped updating its figures"
      - alert: BladelifeNoData
        expr: bladelife_stale == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.machine }}: no fresh data is coming"
      - alert: BladelifeNotStoring
        expr: bladelife_stored == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.machine }}: damage is not being stored"
