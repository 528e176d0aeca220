"""The teleseismic data sets: how to run each through the installed command, and how to score it."""

import numpy as np
import pandas as pd
from scenes import errors_km
from support import run_fastloc, shared

import fastloc

_MASTER = "stations_master_subset.dat"
PAPER_EVENTS = "819461,805278,765067,765079"


def arguments(name):
    """The input of a data set, as words of a command."""
    folder = shared(f"data/teleseismic/{name}")
    if name == "tunisia_isc":
        return [folder / "tunisia.ims.txt.gz", "--stations", folder / "isc_stalist_subset", "--model", "ak135"]
    if name == "mangyshlak_pne":
        return [*sorted(folder.glob("*.mnf")), "--stations", folder / _MASTER, "--model", "ak135"]
    extra = [
        word
        for path in folder.glob("*")
        if path.name in ("wells_stn.dat", "mloc_stations.txt")
        for word in ("--stations", path)
    ]
    model = [folder / "wells.cr", "--below", "ak135"] if name == "wells_2008" else ["ak135"]
    return [folder / "events_mnf.tar.gz", *extra, "--stations", folder / _MASTER, "--model", *model]


def run_set(command, name, output, *options, **run_options):
    run_fastloc(command, *arguments(name), "-o", output, *options, **run_options)
    return fastloc.load(output)


def read_hdf(relative):
    """mloc's solution, with its ellipse as two pairs of azimuth and semi-axis."""
    rows = []
    for line in shared(f"data/teleseismic/{relative}").read_text().splitlines():
        *minute, seconds = line[:22].split()
        time = pd.Timestamp(*map(int, minute), tz="UTC") + pd.Timedelta(seconds=float(seconds))
        rows.append([time, *map(float, (line[23:32], line[33:43], line[44:50], *line[133:153].split()))])
    return pd.DataFrame(rows, columns=["time", "latitude", "longitude", "depth_km", "az1", "km1", "az2", "km2"])


def matched(events, reference):
    events = events[events.status == "located"]
    return events.iloc[[np.argmin(np.abs(events.time - time)) for time in reference.time]]


def site_visits():
    truth = pd.read_csv(shared("data/teleseismic/mangyshlak_pne/ground_truth.csv"))
    return truth[truth.source == "Mackey site visit"].rename(columns={"event": "event_id", "origin_time": "time"})


def mangyshlak_km(result):
    """From the visited sites: as found, and with the mean shift removed."""
    miss_km = errors_km(result.events, site_visits())[:, :2]
    return np.linalg.norm(miss_km, axis=1), np.linalg.norm(miss_km - miss_km.mean(axis=0), axis=1)


def region_a(result):
    """Each cluster vector's offset from mloc's, with 1 on its ellipse, and the epicentroid's miss in km."""
    mloc = read_hdf("jordan_sverdrup_region_a/jsa5.1.hdf")
    miss_km = errors_km(matched(result.events, mloc), mloc)[:, :2]
    east, north = (miss_km - miss_km.mean(axis=0)).T
    along = [
        (east * np.sin(np.radians(mloc[f"az{k}"])) + north * np.cos(np.radians(mloc[f"az{k}"]))) / mloc[f"km{k}"]
        for k in "12"
    ]
    published = pd.DataFrame({"latitude": [-7.40], "longitude": -148.21, "depth_km": 10.0})
    weighted = result.table("hypocentroids").query("kind == 'weighted'")
    return np.hypot(*along).to_numpy(), float(np.hypot(*errors_km(weighted, published)[0, :2]))


def wells_km(result):
    """The epicentre and depth differences from mloc's calibrated solution."""
    mloc = read_hdf("wells_2008/wells6.1.hdf_dcal")
    miss_km = errors_km(matched(result.events, mloc), mloc)
    return np.hypot(*miss_km[:, :2].T), np.abs(miss_km[:, 2])


def spitak_km(output):
    bulletin, stations = (
        shared("data/formats/ims_isf/19670130012028.isf"),
        shared("data/teleseismic/station_lists/isc_stalist.gz"),
    )
    run_fastloc("locate", bulletin, "--stations", stations, "--model", "ak135", "-o", output)
    truth = pd.DataFrame({"latitude": [41.0502], "longitude": 44.2685, "depth_km": 5.0})
    return float(np.hypot(*errors_km(fastloc.load(output).events, truth)[0, :2]))


def table_differences_s(name):
    """fastloc's times less those of one of the published ak135 tables."""
    header, *lines = shared(f"data/teleseismic/reference_tables/ak135_{name}.txt").read_text().strip().splitlines()
    depth_km, rows = np.array(header.split(), float), np.array([line.split() for line in lines if line.strip()], float)
    time_s = 60 * rows[:, 1 : 2 * len(depth_km) : 2] + rows[:, 2 : 2 * len(depth_km) + 1 : 2]
    distance_km = rows[:, :1] * np.pi * 6371 / 180
    found = fastloc.travel_times(fastloc.read_model("ak135"), distance_km, depth_km, phase=name.split("_")[0])
    return (found.time_s - time_s)[time_s > 0]
