version: 1
monitors:
  - name: digits
    reference: train.parquet
    detector: {p_val: 0.01}
    window: {rows: 200}
