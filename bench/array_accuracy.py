"""Accuracy of the array methods: the closed loop on ak135, and real waveforms beside ObsPy's f-k analysis.

python bench/array_accuracy.py [--trials N]
"""

import argparse
import logging
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from array_support import (
    KM_PER_DEG,
    ak135_scene,
    ak135_with_published_terms,
    corbishley_stations,
    noisy_ak135,
)
from support import SHARED

from fastloc import VelocityModel, array, read_model, read_stations
from fastloc.earth.speeds import speeds_at

# Folder, waveforms, stations, start, window, band, and the reach and step of ObsPy's grid in s/km.
RECORDS = [
    (
        "yellowknife_2012",
        ("array_yellowknife_2012-08-14.mseed", "array_yellowknife.xml.gz"),
        ("2012-08-14T03:07:53", 8.0, (0.5, 2.0)),
        (0.4, 0.002),
    ),
    ("agfa_2008", ("agfa_corrected.mseed", "agfainventory.xml"), ("2008-02-17T11:05:25", 1.0, (1.0, 8.0)), (4.0, 0.02)),
]


def closed_loop(n_trials: int) -> None:
    stations, truth, depth = corbishley_stations(), ak135_scene()[1], np.arange(800.0, 2501.0, 10)
    true_speed = speeds_at(read_model("ak135"), depth)[0]
    print(f"Closed loop, {n_trials} trials each: share inside 95 % limits; worst Vp error in 800-2,500 km")
    azimuthal = partial(noisy_ak135, harmonic_s=(0.015, 0.008))
    tied = {"bins_deg": range(30, 105, 2), "span_time_s": truth.integrate(30, 104)}
    cases = {
        "constant terms": (noisy_ak135, {}),
        "azimuthal terms": (azimuthal, {}),
        "azimuthal, staged": (azimuthal, {"staged": True}),
        "azimuthal, tied": (azimuthal, tied),
        "published terms": (ak135_with_published_terms, {}),
        "published, tied": (ak135_with_published_terms, tied),
    }
    for name, (onsets_of, options) in cases.items():
        bins, spans, speeds, worst = [], [], [], []
        for seed in range(n_trials):
            found = array.slowness_curve(onsets_of(seed), stations, confidence=0.95, **options)
            curve, times = found.curve, array.curve_times(found, confidence=0.95)
            bins += list(np.abs(curve.slowness_s_deg - truth(curve.distance_deg)) < curve.slowness_error_s_deg)
            spans.append(
                abs(times.span_time_s - truth.integrate(times.from_deg, times.to_deg)) < times.span_time_error_s
            )
            inverted = array.invert_curve(array.smooth_curve(found), monotonic=True, confidence=0.95)
            rays = inverted.rays.query("800 <= depth_km <= 2500")
            speeds += list(np.abs(rays.vp_km_s - rays.model_vp_km_s) < rays.vp_error_km_s)
            worst.append(100 * np.abs(speeds_at(VelocityModel(**inverted.model), depth)[0] / true_speed - 1).max())
        span = "held" if options is tied else f"{np.mean(spans):.0%}"
        print(
            f"  {name:18} bins {np.mean(bins):.1%}, time {span}, Vp {np.mean(speeds):.1%}; median "
            f"{np.median(worst):.2f} %, largest {max(worst):.2f} %, within 0.5 % in {np.mean(np.less(worst, 0.5)):.0%}"
        )


def beside_obspy() -> None:
    import obspy
    from obspy.signal.array_analysis import array_processing

    for folder, files, (start, window_s, band_hz), (reach, step) in RECORDS:
        if not (path := SHARED / "data" / "arrays" / folder).exists():
            print(f"{folder}: skipped, as the data are absent")
            continue
        stream, stations, first = obspy.read(path / files[0]), read_stations(path / files[1]), obspy.UTCDateTime(start)
        print(f"{folder}: back-azimuth, slowness in s/deg, wall and CPU seconds")
        for method in ("correlation", "correlation", "peak", "zero-crossing"):
            wall, cpu = time.perf_counter(), time.process_time()
            found = array.slowness(stream, stations, start=start, window_s=window_s, band_hz=band_hz, method=method)
            print(
                f"  {method:14} {found.back_azimuth_deg:.1f} ± {found.back_azimuth_error_deg:.1f}  "
                f"{found.slowness_s_deg:.2f} ± {found.slowness_error_s_deg:.2f}  "
                f"{time.perf_counter() - wall:.3f} {time.process_time() - cpu:.3f}"
            )
        places = stations.drop_duplicates("station").set_index("station")
        for trace in stream:
            place = places.loc[trace.stats.station]
            trace.stats.coordinates = {"latitude": place.latitude, "longitude": place.longitude, "elevation": 0.0}
        wall, cpu = time.perf_counter(), time.process_time()
        grid, last = (-reach, reach, -reach, reach, step), first + window_s + 0.1
        best = array_processing(stream, window_s, 1, *grid, -1e9, -1e9, *band_hz, first, last, 0, timestamp="julsec")[0]
        print(
            f"  {'ObsPy f-k':14} {best[3] % 360:.1f}  {best[4] * KM_PER_DEG:.2f}  "
            f"{time.perf_counter() - wall:.3f} {time.process_time() - cpu:.3f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=50, help="of the closed loop; 0 skips it")
    n_trials = parser.parse_known_args()[0].trials
    logging.getLogger("fastloc").setLevel(logging.ERROR)
    beside_obspy()
    if n_trials:
        closed_loop(n_trials)


if __name__ == "__main__":
    main()
