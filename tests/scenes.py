"""Small catalogues laid out in km about a centre. Geodesy is GeographicLib's, not fastloc's."""

import numpy as np
import pandas as pd
from geographiclib.geodesic import Geodesic
from scipy.spatial import KDTree

import fastloc

ORIGIN = pd.Timestamp("2024-05-01T12:00:00", tz="UTC")
HALF_SPACE = fastloc.VelocityModel(top_km=[0], vp_km_s=[5.0], vs_km_s=[2.9])
CRUST = fastloc.VelocityModel(top_km=[0, 3, 8, 15], vp_km_s=[4.5, 5.5, 6.1, 6.8], vs_km_s=[2.6, 3.2, 3.5, 3.9])
RING = [(0, 2), (18, 5), (9, 21), (-14, 16), (-22, -3), (-6, -19), (15, -17), (34, 12), (-30, 25)]


def degrees(east_north_km, centre):
    lines = [
        Geodesic.WGS84.Direct(*centre, np.degrees(np.arctan2(east, north)), 1000 * np.hypot(east, north))
        for east, north, *_ in east_north_km
    ]
    return np.array([[line["lat2"], line["lon2"]] for line in lines]).T


def network(east_north_km, centre=(40.0, 20.0), **columns):
    latitude, longitude = degrees(east_north_km, centre)
    names = [f"S{number}" for number in range(len(latitude))]
    return pd.DataFrame({"station": names, "latitude": latitude, "longitude": longitude, "elevation_m": 0.0} | columns)


def quakes(east_north_depth_km, centre=(40.0, 20.0)):
    latitude, longitude = degrees(east_north_depth_km, centre)
    numbers = np.arange(len(latitude))
    return pd.DataFrame(
        {
            "event_id": [f"e{number}" for number in numbers],
            "time": ORIGIN + pd.to_timedelta(numbers, unit="min"),
            "latitude": latitude,
            "longitude": longitude,
            "depth_km": np.array(east_north_depth_km, float)[:, 2],
        }
    )


def _surface_km(table):
    north, east = np.radians(table.latitude.to_numpy()), np.radians(table.longitude.to_numpy())
    squeeze = Geodesic.WGS84.f * (2 - Geodesic.WGS84.f)
    radius = Geodesic.WGS84.a / 1000 / np.sqrt(1 - squeeze * np.sin(north) ** 2)
    return (
        radius[:, None]
        * np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), (1 - squeeze) * np.sin(north)]
    )


def picks_of(truth, stations, model, noise_s=0.0, phases="PS", delays_s=None, seed=0):
    """Every phase at every station. `delays_s` is (station, phase)."""
    chord_km = np.linalg.norm(_surface_km(truth)[:, None] - _surface_km(stations), axis=-1)
    sensor_km = (stations.get("burial_m", 0) - stations.elevation_m).to_numpy() / 1000
    distance_km, depth_km = chord_km + chord_km**3 / (24 * 6371**2), truth.depth_km.to_numpy()[:, None]
    time_s = np.stack(
        [
            fastloc.travel_times(model, distance_km, depth_km, phase=phase, receiver_depth_km=sensor_km).time_s
            for phase in phases
        ],
        axis=-1,
    )
    time_s += np.random.default_rng(seed).normal(0, noise_s, time_s.shape) + (0 if delays_s is None else delays_s)
    event, station, phase = np.indices(time_s.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "event_id": truth.event_id.to_numpy()[event],
            "station": stations.station.to_numpy()[station],
            "phase": np.array(list(phases))[phase],
            "time": truth.time.array[event] + pd.to_timedelta(time_s.ravel(), unit="s"),
        }
    )


def errors_km(found, truth):
    """East, north and depth of each found event from the true one."""
    north, east = np.radians(truth.latitude.to_numpy()), np.radians(truth.longitude.to_numpy())
    x, y, z = (_surface_km(found) - _surface_km(truth)).T
    outward = x * np.cos(east) + y * np.sin(east)
    depth = found.depth_km.to_numpy() - truth.depth_km.to_numpy()
    return np.c_[y * np.cos(east) - x * np.sin(east), z * np.cos(north) - outward * np.sin(north), depth]


def coverage(found, truth, prefix=""):
    """The shares of true epicentres and depths inside the stated regions."""
    east, north, depth = errors_km(found, truth).T
    azimuth = np.radians(found[prefix + "ellipse_azimuth_deg"])
    along = (east * np.sin(azimuth) + north * np.cos(azimuth)) / found[prefix + "ellipse_major_km"]
    across = (east * np.cos(azimuth) - north * np.sin(azimuth)) / found[prefix + "ellipse_minor_km"]
    return np.mean(along**2 + across**2 <= 1), np.mean(np.abs(depth) <= found[prefix + "depth_error_km"])


def neighbour_coverage(found, truth):
    """The shares of the errors of offsets under 2 km, across and in depth, that the two relative regions hold."""
    places_km = errors_km(
        truth, truth.assign(latitude=truth.latitude.mean(), longitude=truth.longitude.mean(), depth_km=0)
    )
    first, second = KDTree(places_km).query_pairs(2, output_type="ndarray").T
    errors, azimuth = errors_km(found, truth), np.radians(found.relative_ellipse_azimuth_deg.to_numpy())
    major = np.c_[np.sin(azimuth), np.cos(azimuth)] * found.relative_ellipse_major_km.to_numpy()[:, None]
    minor = np.c_[np.cos(azimuth), -np.sin(azimuth)] * found.relative_ellipse_minor_km.to_numpy()[:, None]
    ellipses = major[:, :, None] * major[:, None] + minor[:, :, None] * minor[:, None]
    offsets, depth_km = errors[first] - errors[second], found.relative_depth_error_km.to_numpy()
    across = np.einsum(
        "ei,eij,ej->e", offsets[:, :2], np.linalg.inv(ellipses[first] + ellipses[second]), offsets[:, :2]
    )
    return np.mean(across <= 1), np.mean(np.abs(offsets[:, 2]) <= np.hypot(depth_km[first], depth_km[second]))
