# The flights that left New York in 2013. Is each day more unusual than the days before it?
version: 1
monitors:
  - name: flights
    # Where the baseline starts.
    reference: january.parquet
    columns:
      include: [dep_delay, arr_delay, air_time, distance, carrier, origin]
    # Each day in New York is one window. About one ordinary day in twenty alarms by chance.
    detector: {groups: time_hour, period: 1d, timezone: America/New_York, p_val: 0.05}
    # The reference follows the latest days, and so the seasons.
    baseline: {last: 99}
    alert: {after: 1}
    sinks:
      - {type: sqlite, path: flights.db}
      - {type: jsonl, path: alerts.jsonl, events: [alert, recovery]}
