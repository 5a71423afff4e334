"""The detector interface, the detectors, and saving and loading."""
