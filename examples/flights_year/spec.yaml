# The flights that left New York in 2013, week by week, against those of January.
version: 1
monitors:
  - name: flights
    reference: january.parquet
    columns:
      include: [dep_delay, arr_delay, air_time, distance, carrier, origin]
    # A week has 6,000 flights and delays come in runs, so nearly every week is significant.
    # The effect size tells the weeks apart.
    detector: {type: rff_spectral, p_val: 0.01, min_effect: 0.05}
    window: {time_column: time_hour, period: 1w}
    alert: {after: 2, of: 3, cooldown: 4w}
    sinks:
      - {type: sqlite, path: flights.db}
      - {type: jsonl, path: alerts.jsonl, events: [alert, recovery]}
