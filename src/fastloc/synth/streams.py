"""Seismograms as ObsPy streams."""

from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime
from obspy.io.sac.header import ENUM_VALS

from fastloc.io.waveforms import parse_time
from fastloc.synth.medium import EARTH_RADIUS_KM
from fastloc.synth.result import COMPONENTS, Seismograms

# The FDSN's network code for synthetics, and its band codes by their lowest sample rate.
_NETWORK = "SY"
_BAND_CODES = [(1000, "F"), (250, "C"), (80, "H"), (10, "B"), (1.0001, "M"), (0.5, "L"), (0.05, "V"), (0, "U")]


def to_stream(seismograms: Seismograms, origin_time: Any) -> Stream:
    origin = parse_time(origin_time)
    # SAC's reference time has whole milliseconds; the rest goes into the origin marker.
    reference = UTCDateTime(ns=origin.ns // 1_000_000 * 1_000_000)
    band = next(code for lowest_hz, code in _BAND_CODES if 1 / seismograms.dt_s >= lowest_hz)
    shared = {
        "nzyear": reference.year,
        "nzjday": reference.julday,
        "nzhour": reference.hour,
        "nzmin": reference.minute,
        "nzsec": reference.second,
        "nzmsec": reference.microsecond // 1000,
        "o": origin - reference,
        "iztype": ENUM_VALS["io"],
        # SAC's own codes for displacement, velocity and acceleration mean nanometres.
        "idep": ENUM_VALS["iunkn"],
        "kuser0": seismograms.quantity[:8],
        "kuser1": seismograms.unit[:8],
        "lcalda": False,
        "lpspol": True,
    }
    traces = []
    for depth, receiver, component in np.ndindex(seismograms.data.shape[:3]):
        distance_km, azimuth_deg = seismograms.distance_km[receiver], seismograms.azimuth_deg[receiver] % 360
        start = origin + seismograms.start_s[receiver]
        sac = shared | {
            "b": start - reference,
            "dist": distance_km,
            "gcarc": np.degrees(distance_km / EARTH_RADIUS_KM),
            "az": azimuth_deg,
            "baz": (azimuth_deg + 180) % 360,
            "evdp": seismograms.depth_km[depth],
            "stel": -1000 * seismograms.model.top_km[0] + 0,
            "stdp": 1000 * (seismograms.receiver_depth_km[receiver] - seismograms.model.top_km[0]),
            "cmpaz": [0, azimuth_deg, (azimuth_deg + 90) % 360][component],
            "cmpinc": [0, 90, 90][component],
        }
        header = {
            "network": _NETWORK,
            "station": f"{receiver:05d}",
            "location": f"{depth:02d}",
            "channel": f"{band}X{COMPONENTS[component]}",
            "delta": seismograms.dt_s,
            "starttime": start,
            "distance": 1000 * distance_km,
            "back_azimuth": sac["baz"],
            "quantity": seismograms.quantity,
            "unit": seismograms.unit,
            "sac": sac,
        }
        traces.append(Trace(seismograms.data[depth, receiver, component].copy(), header))
    return Stream(traces)
