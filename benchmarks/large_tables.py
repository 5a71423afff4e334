"""Faults in a small part of a large table: 16,000 flights (nycflights13) against 4,000."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.random import Generator
from scenarios import Pair, Suite, shipped_table

scenario = LARGE_TABLES = Suite()
# The column that changes, then those that say where. A right explanation has the first, and no
# column but these.
CULPRITS = {
    "one_route_leaves_late": ("dep_delay", "origin", "dest"),
    "short_morning_flights_lose_values": ("arr_delay", "hour", "distance"),
    "one_carrier_flies_slower": ("air_time", "carrier"),
    "delays_are_capped": ("arr_delay",),
    "a_default_fills_in": ("air_time",),
    "half_hours_appear": ("hour",),
}


@cache
def flights() -> pd.DataFrame:
    columns = [
        "hour",
        "dep_delay",
        "arr_delay",
        "air_time",
        "distance",
        "carrier",
        "origin",
        "dest",
    ]
    return shipped_table("nycflights13", "data/flights.csv.zip")[columns].astype({"hour": float})


def samples(rng: Generator, drifted: bool) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """With a lot from 0 to 1 for each batch row, which is 1 without drift."""
    rows = flights().take(rng.choice(len(flights()), 20_000, replace=False))
    return rows[:16_000], rows[16_000:].copy(), rng.random(4000) ** drifted


@scenario
def one_route_leaves_late(rng: Generator, drifted: bool) -> Pair:
    reference, batch, _ = samples(rng, drifted)
    batch.loc[(batch.origin == "LGA") & (batch.dest == "ORD"), "dep_delay"] += 12 * drifted
    return reference, batch


@scenario
def short_morning_flights_lose_values(rng: Generator, drifted: bool) -> Pair:
    reference, batch, lots = samples(rng, drifted)
    batch.loc[(batch.hour < 9) & (batch.distance < 450) & (lots < 0.12), "arr_delay"] = np.nan
    return reference, batch


@scenario
def one_carrier_flies_slower(rng: Generator, drifted: bool) -> Pair:
    reference, batch, _ = samples(rng, drifted)
    batch.loc[batch.carrier == "US", "air_time"] += 4 * drifted
    return reference, batch


@scenario
def delays_are_capped(rng: Generator, drifted: bool) -> Pair:
    reference, batch, lots = samples(rng, drifted)
    batch.loc[(batch.arr_delay > 180) & (lots < 1), "arr_delay"] = 180
    return reference, batch


@scenario
def a_default_fills_in(rng: Generator, drifted: bool) -> Pair:
    reference, batch, lots = samples(rng, drifted)
    batch.loc[lots < 0.015, "air_time"] = 120
    return reference, batch


@scenario
def half_hours_appear(rng: Generator, drifted: bool) -> Pair:
    reference, batch, lots = samples(rng, drifted)
    batch.loc[lots < 0.003, "hour"] += 0.5
    return reference, batch
