"""A scikit-learn model behind FastAPI and the middleware. run.py prepares its folder."""

import pandas as pd
from fastapi import FastAPI, Response
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, generate_latest
from pydantic import BaseModel
from sklearn.linear_model import LogisticRegression

from rff_spectral_drift import Monitor
from rff_spectral_drift.serving import DriftMiddleware
from rff_spectral_drift.serving.metrics import DriftCollector

pixels, digits = pd.read_parquet("train.parquet"), pd.read_parquet("labels.parquet").target
model = LogisticRegression(max_iter=500).fit(pixels.to_numpy(), digits)

monitor = Monitor.from_yaml("drift.yaml")
REGISTRY.register(DriftCollector(monitor))

app = FastAPI()
app.add_middleware(DriftMiddleware, monitor=monitor, paths="/predict")


class Images(BaseModel):
    instances: list[list[float]]


@app.post("/predict")
def predict(images: Images) -> dict[str, list[int]]:
    return {"predictions": model.predict(images.instances).tolist()}


@app.get("/metrics")
def metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)
