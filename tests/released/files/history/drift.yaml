version: 1
monitors:
  - name: shop
    reference: train.csv
    detector: {kernels: [linear, columns], p_val: 0.01}
    window: {rows: 100, period: 1d, time_column: at}
    segments: {by: store}
    alert: {after: 2, of: 3, recover_after: 1}
    sinks: [{type: jsonl, path: out/events.jsonl, retries: 0}]
  - name: fitted
    reference: train.csv
    detector: {type: rff_spectral_online, ert: 200, window_size: 20, n_features: 8}
    window: {rows: 110, time_column: at}
  - name: saved
    reference: online.rffd
    window: {rows: 110, time_column: at}
