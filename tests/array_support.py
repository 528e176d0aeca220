"""Published tables, and made-up onsets and waveforms on real arrays, for the tests and benchmarks of fastloc.array."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from fastloc.earth.geodesy import LocalFrame, degrees_of

KM_PER_DEG = 6371 * np.pi / 180
ORIGIN = pd.Timestamp("2020-03-01T12:00:00")


def published(name):
    return pd.read_csv(Path(__file__).parent / "array" / "data" / f"{name}.csv", dtype={"event_id": str})


def placed(east_km, north_km, latitude=45.0, longitude=10.0, **columns):
    """A station table whose sites have these offsets from their mean position."""
    offsets = np.column_stack([east_km, north_km]).astype(float)
    offsets -= offsets.mean(axis=0)
    latitudes, longitudes = degrees_of(LocalFrame(latitude, longitude).to_normals(offsets))
    table = {"station": [f"S{k}" for k in range(len(offsets))], "latitude": latitudes, "longitude": longitudes}
    return pd.DataFrame(table | {"east_km": offsets[:, 0], "north_km": offsets[:, 1]} | columns)


def corbishley_stations(name=None):
    """The sites of EKA, YKA, WRA and GBA, with the array's name as their network."""
    geometry, tables = published("corbishley_array_geometry"), []
    for array in published("corbishley_arrays").itertuples():
        sites = geometry[geometry.array == array.array]
        columns = {"station": sites.site.to_numpy(), "network": array.array}
        columns["elevation_m"] = sites.altitude_ft.fillna(0).to_numpy() * 0.3048
        tables.append(placed(sites.x_east_km, sites.y_north_km, array.latitude_deg, array.longitude_deg, **columns))
    stations = pd.concat(tables, ignore_index=True)
    return stations if name is None else stations[stations.network == name].reset_index(drop=True)


def corbishley_terms(order, to_deg=104):
    """A published set of site terms, in the columns that fastloc reads."""
    names = {"site": "station", "A_s": "delay_s", "B_s": "amplitude_1_s", "E_deg": "phase_1_deg"}
    names |= {"F_s": "amplitude_2_s", "G_deg": "phase_2_deg", "delta_min_deg": "from_deg", "delta_max_deg": "to_deg"}
    terms = published("corbishley_site_corrections").query("order == @order and delta_max_deg == @to_deg")
    sites = corbishley_stations().rename(columns={"network": "array"})
    return terms.rename(columns=names).merge(sites[["array", "station", "east_km", "north_km", "elevation_m"]])


def corbishley_recordings():
    events = published("corbishley_events").query("consistent == 1 and repeat_row == 0")
    names = {"array": "network", "delta_deg": "distance_deg", "azimuth_restored_deg": "back_azimuth_deg"}
    events = events.rename(columns=names | {"latitude_deg": "latitude", "longitude_deg": "longitude"})
    return events.assign(event_id=events.network + events.no.astype(str)).reset_index(drop=True)


def lever_deg(sites, back_azimuth_deg):
    angle = np.radians(back_azimuth_deg)
    return -(sites.east_km * np.sin(angle) + sites.north_km * np.cos(angle)) / KM_PER_DEG


def plane_onsets(stations, slowness_s_deg, back_azimuth_deg, n_events=1, noise_s=0.0, seed=0):
    """Exact plane waves, plus noise. Slowness and azimuth may be given for each event."""
    onsets = stations.iloc[np.tile(np.arange(len(stations)), n_events)].reset_index(drop=True)
    event = np.repeat(np.arange(n_events), len(stations))
    slowness, azimuth = (np.broadcast_to(each, n_events)[event] for each in (slowness_s_deg, back_azimuth_deg))
    noise = noise_s * np.random.default_rng(seed).standard_normal(len(onsets))
    return onsets.assign(event_id=event.astype(str), time_s=10 + slowness * lever_deg(onsets, azimuth) + noise)


def every_onset(recordings):
    """A row for each site of each recording."""
    columns = [
        name for name in ("event_id", "network", "distance_deg", "back_azimuth_deg", "depth_km") if name in recordings
    ]
    sites = corbishley_stations()[["network", "station", "east_km", "north_km"]]
    return recordings[columns].merge(sites.assign(site=np.arange(len(sites))), on="network")


def site_delays(onsets, rng, constant_s=0.03, harmonic_s=(0.0, 0.0)):
    """Random site terms at each onset."""
    angle, n_sites = np.radians(onsets.back_azimuth_deg.to_numpy()), onsets.site.max() + 1
    delay = rng.normal(0, constant_s, n_sites)[onsets.site]
    for order, size in enumerate(harmonic_s, start=1):
        for wave in (np.sin, np.cos):
            delay += rng.normal(0, size, n_sites)[onsets.site] * wave(order * angle)
    return delay


@cache
def taup():
    from obspy.taup import TauPyModel

    return TauPyModel("ak135")


def taup_first_p(distance_deg, depth_km=0.0):
    """Slowness and time by ObsPy's TauP in ak135."""
    from obspy.taup.seismic_phase import SeismicPhase

    model = taup().model.depth_correct(depth_km)
    phases = [SeismicPhase(name, model) for name in ("P", "Pdiff")]
    firsts = [
        min((each for phase in phases for each in phase.calc_time(distance, 1e-3)), key=lambda each: each.time)
        for distance in np.atleast_1d(distance_deg)
    ]
    return np.array([[each.ray_param_sec_degree, each.time] for each in firsts]).T


@cache
def ak135_scene():
    """The thesis's recordings with ak135's times at every site, and ak135's slowness for a surface source.

    Each site has its own distance, so the wavefronts are curved, and each event its published depth.
    """
    from scipy.interpolate import CubicSpline

    grid, depths = np.arange(28.0, 107.0, 1.0), [0.0, 35.0, 200.0]
    slowness = [CubicSpline(grid, taup_first_p(grid, depth)[0]) for depth in depths]
    onsets = every_onset(corbishley_recordings())
    centre, radius = np.radians(onsets.distance_deg), np.hypot(onsets.east_km, onsets.north_km) / 6371
    cosine = -np.radians(lever_deg(onsets, onsets.back_azimuth_deg)) / np.maximum(radius, 1e-30)
    distance = np.degrees(np.arccos(np.cos(centre) * np.cos(radius) + np.sin(centre) * np.sin(radius) * cosine))
    shares = [np.interp(onsets.depth_km, depths, unit) for unit in np.eye(len(depths))]
    time_s = sum(share * curve.antiderivative()(distance) for share, curve in zip(shares, slowness, strict=True))
    return onsets.assign(time_s=time_s), slowness[0]


def noisy_ak135(seed, harmonic_s=(0.0, 0.0), noise_s=0.02):
    onsets, rng = ak135_scene()[0], np.random.default_rng(seed)
    errors = site_delays(onsets, rng, harmonic_s=harmonic_s) + rng.normal(0, noise_s, len(onsets))
    return onsets.assign(time_s=onsets.time_s + errors)


def ak135_with_published_terms(seed):
    """The thesis's two-harmonic terms for 30-104°, in place of random ones."""
    onsets = ak135_scene()[0]
    terms, angle = corbishley_terms(2).iloc[onsets.site], np.radians(onsets.back_azimuth_deg.to_numpy())
    waves = (terms[f"amplitude_{k}_s"] * np.sin(k * angle + np.radians(terms[f"phase_{k}_deg"])) for k in (1, 2))
    noise_s = np.random.default_rng(seed).normal(0, 0.02, len(onsets))
    return onsets.assign(time_s=onsets.time_s + (terms.delay_s + sum(waves)).to_numpy() + noise_s)


def wavelet(time_s, frequency_hz=1.0):
    cycles = np.maximum(time_s * frequency_hz, 0)
    return cycles**2 * np.exp(-2.2 * cycles) * np.sin(2 * np.pi * cycles)


def wave_stream(stations, slowness_s_deg, back_azimuth_deg, rates_hz=20.0, noise=0.0, frequency_hz=1.0, seed=0):
    """A minute from ORIGIN, in which the wave reaches the centre at 30 s. No two channels share a sample time."""
    from obspy import Stream, Trace, UTCDateTime

    rng, traces = np.random.default_rng(seed), []
    onset_s = 30 + slowness_s_deg * lever_deg(stations, back_azimuth_deg)
    for site, onset, rate in zip(stations.itertuples(), onset_s, np.resize(rates_hz, len(stations)), strict=True):
        first_s = round(rng.random() / rate, 4)
        data = wavelet(first_s + np.arange(int(60 * rate)) / rate - onset, frequency_hz)
        header = {"network": getattr(site, "network", "XX")[:2], "station": site.station, "channel": "SHZ"}
        header |= {"sampling_rate": rate, "starttime": UTCDateTime(ORIGIN.isoformat()) + first_s}
        traces.append(Trace(data + noise * np.abs(data).max() * rng.standard_normal(len(data)), header))
    return Stream(traces)
