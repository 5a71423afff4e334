"""Find a camera fault in real images: some handwritten digits come out blurred."""

import numpy as np
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits

from rff_spectral_drift import RFFSpectralDrift

rng = np.random.default_rng(0)
images = rng.permutation(load_digits().images)  # (1797, 8, 8)
detector = RFFSpectralDrift(images[:1500])

batch = images[1500:].copy()
clean = detector.test(batch)
print(f"Unseen digits:       {clean}")

batch[:60] = gaussian_filter(batch[:60], sigma=0.8, axes=(1, 2))
blurred = detector.test(rng.permutation(batch))
print(f"60 of them blurred:  {blurred}")
raise SystemExit(0 if blurred.is_drift and not clean.is_drift else 1)
