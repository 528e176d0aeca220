"""A simulated North Island, after Smith (1977): nine groups of mantle earthquakes in a fast slab.

    python north_island.py FOLDER [SEED]

writes picks.csv, stations.csv, model.csv, groups.csv and paths.csv there, with truth.csv and smith_paths.csv.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fastloc

SLAB_PERCENT = {"P": -9.0, "S": -7.0}
NOISE_S, CRUST_KM, KM_PER_DEGREE = 0.3, 33.0, 111.195
MODEL = fastloc.VelocityModel(
    top_km=[0, CRUST_KM],
    vp_km_s=[6.1, 7.8],
    vs_km_s=[3.5, 4.4],
    vp_gradient_per_s=[0, 0.003],
    vs_gradient_per_s=[0, 0.0014],
)
# Rough positions, whether rays come up the slab, and Smith's crustal delays of P and S (none where S is not read).
STATIONS = pd.DataFrame(
    [
        ("ECZ", -37.7, 178.5, True, 0.9, 3.6),
        ("GNZ", -38.6, 178.0, True, 0.3, 1.0),
        ("TUA", -38.8, 177.2, True, 0.6, 2.3),
        ("TRZ", -39.6, 176.8, True, 1.4, 3.9),
        ("MNG", -40.6, 175.5, True, 0.0, 0.5),
        ("WEL", -41.3, 174.8, True, -0.1, 0.8),
        ("WTZ", -38.0, 177.0, True, -0.1, 1.7),
        ("CNZ", -39.2, 175.5, True, 2.1, None),
        ("COB", -41.1, 172.7, True, -0.5, -0.3),
        ("TNZ", -39.2, 174.4, False, 1.3, None),
        ("KRP", -37.9, 175.5, False, 0.2, 0.1),
        ("GBZ", -36.2, 175.5, False, -1.7, None),
    ],
    columns=["station", "latitude", "longitude", "in_slab", "P", "S"],
)
# Name, events, and the centre's km along the strike and depth. Each group shares an event with the one last named.
GROUPS = [
    ("22/32", 31, 10, 85, None),
    ("22/23", 36, 60, 110, "22/32"),
    ("33", 21, -30, 125, "22/32"),
    ("42", 23, -90, 90, "33"),
    ("24", 65, 40, 165, "22/23"),
    ("34", 28, -30, 175, "33"),
    ("25", 31, 40, 220, "24"),
    ("35", 23, -30, 225, "34"),
    ("2367", 19, 5, 275, "25"),
]


def simulate(seed: int = 0) -> dict[str, pd.DataFrame]:
    rng, centres = np.random.default_rng(seed), {name: np.array(place) for name, _, *place, _ in GROUPS}
    places, members = [], []
    for name, count, *_, linked in GROUPS:
        members += [(str(len(places) + number), name) for number in range(count)]
        places += list(centres[name] + rng.uniform(-1, 1, (count, 2)) * [35, 25])
        if linked:
            places[-1] = (centres[name] + centres[linked]) / 2
            members.append((str(len(places) - 1), linked))
    # The zone strikes north-east, dips at 55° to the north-west, and is some 15 km thick.
    along_km, depth_km = np.transpose(places)
    across_km = (depth_km - 80) / np.tan(np.radians(55)) + rng.normal(0, 6, len(places))
    latitude = -39.0 + (along_km + across_km) / np.sqrt(2) / KM_PER_DEGREE
    longitude = 176.5 + (along_km - across_km) / np.sqrt(2) / (KM_PER_DEGREE * np.cos(np.radians(latitude)))
    truth = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": depth_km}).rename(index=str)
    truth["time"] = pd.date_range("1974-01-01", periods=len(truth), freq="D", tz="UTC")
    truth = truth.rename_axis("event_id").reset_index()
    slab = STATIONS[STATIONS.in_slab].melt("station", ["P", "S"], "phase").dropna()[["station", "phase"]]
    return {
        "picks": pd.concat([_picks(truth, phase, rng) for phase in "PS"]),
        "stations": STATIONS[["station", "latitude", "longitude"]],
        "model": pd.DataFrame(MODEL.columns()),
        "groups": pd.DataFrame(members, columns=["event_id", "group"]),
        "paths": slab.assign(path_class="slab"),
        "smith_paths": slab.assign(path_class="slab", time_scale_percent=slab.phase.map({"P": -8, "S": -6})),
        "truth": truth,
    }


def _picks(truth: pd.DataFrame, phase: str, rng: np.random.Generator) -> pd.DataFrame:
    rays = truth.merge(STATIONS.dropna(subset=phase), how="cross", suffixes=("", "_there"))
    rays = rays[rng.random(len(rays)) < 0.85]
    chord_km = np.linalg.norm(
        _point(rays.latitude, rays.longitude) - _point(rays.latitude_there, rays.longitude_there), axis=0
    )
    ray = fastloc.travel_times(MODEL, 2 * 6371 * np.arcsin(chord_km / (2 * 6371)), rays.depth_km, phase=phase)
    crust_km_s, mantle_km_s = MODEL.vp_km_s if phase == "P" else MODEL.vs_km_s
    cosine = np.sqrt(1 - (ray.slowness_s_km * crust_km_s) ** 2)
    mantle_s = ray.time_s - CRUST_KM / (crust_km_s * cosine)
    delay_s = rays[phase] * np.sqrt(1 - (crust_km_s / mantle_km_s) ** 2) / cosine
    time_s = (
        ray.time_s + rays.in_slab * SLAB_PERCENT[phase] / 100 * mantle_s + delay_s + rng.normal(0, NOISE_S, len(rays))
    )
    return rays[["event_id", "station"]].assign(
        phase=phase, time=rays.time + pd.to_timedelta(time_s.round(2), unit="s")
    )


def _point(latitude: pd.Series, longitude: pd.Series) -> np.ndarray:
    """On the WGS84 ellipsoid, in km."""
    north, east, squeeze = np.radians(latitude.to_numpy()), np.radians(longitude.to_numpy()), 0.00669438
    point = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), (1 - squeeze) * np.sin(north)]
    return 6378.137 / np.sqrt(1 - squeeze * np.sin(north) ** 2) * np.array(point)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in simulate(*map(int, sys.argv[2:])).items():
        table.to_csv(folder / f"{name}.csv", index=False)
