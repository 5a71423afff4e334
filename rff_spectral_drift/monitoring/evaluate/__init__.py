"""From waiting rows to verdicts: windows, detectors, alert rules and events."""
