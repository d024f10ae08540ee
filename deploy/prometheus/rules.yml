# Alerts for eitestd, scraped as job "eitestd". They use no event time, so they also work on replayed recordings.
groups:
  - name: eitestd-pairs
    rules:
      # A pair's last verdict: 1 coupled, 0 uncoupled, -1 lost. It is held while the pair is stale or warming,
      # and while the daemon is down or catching up, so that none of these resolves an alert or raises it again.
      # A pair that a working daemon has not exported for an hour is forgotten.
      - record: pair:eitest_verdict:last
        expr: |
          max by (job, monitor, site, stream) (
            (
              (eitest_coupling_state{state="coupled"} == 1)
              or (eitest_coupling_state{state="uncoupled"} == 1) - 1
              or (eitest_coupling_state{state="lost"} == 1) - 2
            )
            unless on (job, instance) eitest_caught_up == 0
          )
          or (
            last_over_time(pair:eitest_verdict:last[1h])
            and on (job, monitor, site, stream) present_over_time(eitest_coupling_state{state="coupled"}[1h])
          )
          or (last_over_time(pair:eitest_verdict:last[1h]) unless on (job) eitest_caught_up == 1)

      - record: pair:eitest_stale:max
        expr: |
          max by (job, monitor, site, stream) (
            eitest_coupling_state{state="stale"} unless on (job, instance) eitest_caught_up == 0
          )

      # Fires for the first hour of a coupling.
      - alert: EitestCouplingAppeared
        expr: |
          pair:eitest_verdict:last == 1
          unless (
            min_over_time(pair:eitest_verdict:last[1h]) == 1
            and present_over_time(pair:eitest_verdict:last[1h] offset 1h)
          )
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.stream }} at {{ $labels.site }} now responds to {{ $labels.monitor }}"

      - alert: EitestCouplingLost
        expr: pair:eitest_verdict:last == -1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} at {{ $labels.site }} no longer responds to {{ $labels.monitor }}"

      - alert: EitestStreamStale
        expr: last_over_time(pair:eitest_stale:max[1h]) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} at {{ $labels.site }} has stopped reporting"

  - name: eitestd-daemon
    rules:
      - alert: EitestDaemonDown
        expr: up{job="eitestd"} == 0 or absent(up{job="eitestd"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: eitestd is not answering, so no sensor is being watched

      # A backlog that shrinks is no fault, however long it is.
      - alert: EitestConsumerFallingBehind
        expr: |
          eitest_caught_up == 0
          unless on (job, instance) sum by (job, instance) (deriv(eitest_consumer_lag_records[10m])) < 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: eitestd is not keeping up with Kafka, so its alerts are late
