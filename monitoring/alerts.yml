# Prometheus alert rules for sf-bsread's buffers. They expect the scrape job to be named sf-bsread.
# docs/monitoring.md says what to do about each.
groups:
  - name: sf-bsread
    rules:
      - alert: BsreadBufferDown
        expr: up{job="sf-bsread"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The buffer {{ $labels.instance }} does not answer."

      - alert: BsreadSourceDown
        expr: sf_bsread_buffer_source_alive == 0
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: "No messages are reaching {{ $labels.instance }}."

      # A hole may be filled by a late pulse, or turn out to be a change of rate. Only lacking_pulses then falls again.
      - alert: BsreadHoles
        expr: >-
          sf_bsread_buffer_missing_pulses_total - min_over_time(sf_bsread_buffer_missing_pulses_total[10m]) > 0
          unless sf_bsread_buffer_lacking_pulses == min_over_time(sf_bsread_buffer_lacking_pulses[10m])
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} missed {{ $value }} pulses in the last ten minutes."

      - alert: BsreadChannelsSilent
        expr: sf_bsread_buffer_silent_channels > 0
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} steady channels of {{ $labels.instance }} have fallen silent or vanished."

      - alert: BsreadHistoryDegraded
        expr: sf_bsread_buffer_history_degraded == 1 or increase(sf_bsread_buffer_history_dropped_total[10m]) > 0
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "Not all messages are reaching the history of {{ $labels.instance }}."

      - alert: BsreadRingTooShort
        expr: >-
          increase(sf_bsread_buffer_reader_overruns_total[10m]) > 0
          or increase(sf_bsread_buffer_push_lost_messages_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "A reader of {{ $labels.instance }} wanted pulses that the buffer no longer held."

      # With a history, a reader that leaves the ring goes on from the disk.
      - alert: BsreadReaderFallingBehind
        expr: >-
          sf_bsread_buffer_reader_lag_messages > ignoring (reader) group_left 0.8 * sf_bsread_buffer_held_messages
          unless ignoring (reader) sf_bsread_buffer_history_degraded == 0
        for: 30s
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.reader }} is near the end of the ring of {{ $labels.instance }}."

      - alert: BsreadClusterLag
        expr: sf_bsread_buffer_cluster_lag_seconds > 15 or sf_bsread_buffer_cluster_degraded == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is not keeping the cluster up to date."

      - alert: BsreadClusterLoss
        expr: increase(sf_bsread_buffer_cluster_lost_messages_total[10m]) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} lost messages before it could publish them."

      - alert: BsreadClusterRivals
        expr: sf_bsread_buffer_cluster_rivals > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} shares its stream's name with a buffer on another source."
