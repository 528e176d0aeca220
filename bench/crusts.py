"""Catalogues whose rays bend through a 3-D crust, by fast marching (scikit-fmm).

`fastloc simulate` adds its anomalies along straight lines, as the relocation assumes. These catalogues do not.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import fastloc
from fastloc.earth.geodesy import LocalFrame, degrees_of

MODEL = pd.DataFrame({"top_km": [-2, 1.5, 4.5, 9.5, 15.5], "vp_km_s": [4.7, 5.3, 5.8, 6.1, 6.5]})
MODEL["vs_km_s"] = (MODEL.vp_km_s / 1.73).round(3)
FRAME = LocalFrame(38.0, 22.0)
# Nodes 1 km apart. Stations stand on them.
AXES_KM = (np.arange(-44.0, 45), np.arange(-44.0, 45), np.arange(-2.0, 23))
CORNER_KM = np.array([axis[0] for axis in AXES_KM])


def _roughness(rng: np.random.Generator, correlation_km: float) -> np.ndarray:
    """A von Kármán field of unit variance, three times as long as it is thick."""
    shape = [len(axis) for axis in AXES_KM]
    east, north, down = np.meshgrid(*(2 * np.pi * np.fft.fftfreq(n) for n in shape), indexing="ij", sparse=True)
    spectrum = (1 + correlation_km**2 * (east**2 + north**2 + (down / 3) ** 2)) ** -1.0
    field = np.fft.ifftn(spectrum * np.fft.fftn(rng.normal(size=shape))).real
    return (field - field.mean()) / field.std()


def _anomalies(rng: np.random.Generator, rms: float, strike: float) -> list[np.ndarray]:
    """Of ln Vp and ln Vs: roughness, a contrast across the main fault, and a slow basin."""
    east, north, down = np.meshgrid(*AXES_KM, indexing="ij", sparse=True)
    contrast = 0.6 * np.tanh(north * np.cos(strike) - east * np.sin(strike))
    x, y = rng.uniform(-25, 25, 2)
    basin = -3 * np.exp(-((east - x) ** 2 + (north - y) ** 2) / 12**2 - np.maximum(down, 0) ** 2 / 3**2)
    correlation_km = rng.uniform(4, 15)
    p = _roughness(rng, correlation_km) + contrast + basin
    return [rms * p, rms * (1.1 * p + 0.4 * _roughness(rng, correlation_km))]


def _hypocentres_km(rng: np.random.Generator, count: int, strikes: np.ndarray, reach_km: float) -> np.ndarray:
    fault = rng.integers(len(strikes), size=count)
    centres = np.append(0, (rng.uniform(-0.5, 0.5, (len(strikes) - 1, 2)) @ [1, 1j]) * reach_km)
    lengths_km = np.append(1.5, rng.uniform(0.2, 0.7, len(strikes) - 1)) * reach_km
    depth_km = 8 + rng.uniform(-1, 1, count) * min(5.5, reach_km)
    across_km = (depth_km - 8) * rng.uniform(0, 0.4, len(strikes))[fault] + rng.normal(0, 0.08, count)
    along_km = lengths_km[fault] * rng.uniform(-0.5, 0.5, count)
    place = centres[fault] + (along_km + 1j * across_km) * np.exp(1j * strikes[fault])
    place = np.where(rng.random(count) < 0.12, rng.uniform(-reach_km, reach_km, (count, 2)) @ [1, 1j], place)
    return np.column_stack([place.real, place.imag, depth_km])


def write_catalogue(
    folder: Path, seed: int, rms: float, n_events: int = 3000, n_stations: int = 30, reach_km: float = 27
) -> None:
    """Noise is 0.02 s for P and 0.04 s for S, with 2 % blunders, and the stations have delays of their own."""
    import skfmm
    from scipy.ndimage import map_coordinates

    rng = np.random.default_rng(seed)
    strikes = rng.uniform(0, np.pi, 5)
    events_km = _hypocentres_km(rng, n_events, strikes, reach_km)
    stations_km = np.column_stack([rng.integers(-40, 41, (n_stations, 2)), -rng.integers(0, 2, n_stations)])
    model, anomalies = fastloc.VelocityModel(**MODEL), _anomalies(rng, rms, strikes[0])
    layered = np.broadcast_to(MODEL.vp_km_s[np.searchsorted(MODEL.top_km, AXES_KM[2], "right") - 1], anomalies[0].shape)
    nodes_km = np.stack(np.meshgrid(*AXES_KM, indexing="ij"), axis=-1)
    origins = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(np.arange(n_events), unit="min")
    parts = []
    for number, station_km in enumerate(stations_km):
        front = np.linalg.norm(nodes_km - station_km, axis=-1) - 0.3
        flat_s, *rough_s = (
            map_coordinates(skfmm.travel_time(front, layered * np.exp(each)), (events_km - CORNER_KM).T, order=1)
            for each in (np.zeros(layered.shape), *anomalies)
        )
        distance_km, delay_s = np.hypot(*(events_km - station_km)[:, :2].T), rng.normal(0, 1.5 * rms)
        for phase, bent_s, factor, noise_s, share in zip("PS", rough_s, (1, 1.73), (0.02, 0.04), (1, 0.7), strict=True):
            exact = fastloc.travel_times(
                model, distance_km, events_km[:, 2], phase=phase, receiver_depth_km=station_km[2]
            )
            # The marching's own error cancels in the difference.
            time_s = exact.time_s + factor * (bent_s - flat_s + delay_s) + rng.normal(0, noise_s, n_events)
            time_s += (rng.random(n_events) < 0.02) * rng.choice([-1, 1], n_events) * rng.uniform(0.3, 2, n_events)
            picks = {"event_id": np.arange(n_events), "station": f"S{number}", "phase": phase}
            table = pd.DataFrame(picks | {"time": origins + pd.to_timedelta(time_s.round(4), unit="s")})
            parts.append(table[rng.random(n_events) < share * np.exp(-((distance_km / 60) ** 2))])
    folder.mkdir(parents=True, exist_ok=True)
    pd.concat(parts).sort_values("event_id", kind="stable").to_csv(folder / "picks.csv", index=False)
    MODEL.to_csv(folder / "model.csv", index=False)
    for name, places_km, columns in (
        ("truth", events_km, {"event_id": np.arange(n_events), "depth_km": events_km[:, 2]}),
        (
            "stations",
            stations_km,
            {"station": [f"S{k}" for k in range(n_stations)], "elevation_m": -1000 * stations_km[:, 2]},
        ),
    ):
        latitude, longitude = degrees_of(FRAME.to_normals(places_km[:, :2].astype(float)))
        pd.DataFrame(columns | {"latitude": latitude, "longitude": longitude}).to_csv(
            folder / f"{name}.csv", index=False
        )
