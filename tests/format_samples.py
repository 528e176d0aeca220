"""One made-up event, typed into each format from its description. It straddles the new year, at 0.5° S, 0.5° W."""

import pandas as pd

ORIGIN = {"time": pd.Timestamp("1999-12-31T23:59:58.5Z"), "latitude": -0.5, "longitude": -0.25, "depth_km": 7.5}
# The third pick has no weight.
PICKS = [
    ("ABC", "P", pd.Timestamp("2000-01-01T00:00:00Z")),
    ("ABC", "S", pd.Timestamp("2000-01-01T00:00:01.25Z")),
    ("NA", "P", pd.Timestamp("1999-12-31T23:59:59.75Z")),
]


def card(*fields):
    """A line from pairs of a first column and a text."""
    line = ""
    for column, text in zip(fields[::2], fields[1::2], strict=True):
        assert len(line) < column
        line = line.ljust(column - 1) + text
    return line + "\n"


def _observations(tail=""):
    return (
        f"ABC ? Z i P U 19991231 2359 60.0000 GAU 2.00e-02 -1 -1 -1 1{tail}\n"
        f"ABC ? N e S ? 20000101 0000 1.2500 GAU -1 -1 -1 -1 1{tail}\n"
        f"NA ? Z ? P ? 19991231 2359 59.7500 GAU 9999 -1 -1 -1 1{tail}\n"
    )


_NORDIC_HEADER = card(2, "1999 1231 2359 58.5 L", 24, " -0.500  -0.250  7.5", 56, " 1.5L", 80, "1")
_ARRIVAL = '<arrival publicID="smi:t.org/a{0}"><pickID>smi:t.org/p{0}</pickID><phase>{1}</phase>{2}</arrival>\n'
_PICK = (
    '<pick publicID="smi:t.org/p{}"><time><value>{}</value></time>'
    '<waveformID networkCode="" stationCode="{}"/></pick>\n'
)
QUAKEML_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2"\n'
    ' xmlns="http://quakeml.org/xmlns/bed/1.2">\n<eventParameters publicID="smi:t.org/all">\n'
)
QUAKEML_CLOSING = "</eventParameters>\n</q:quakeml>\n"
QUAKEML_EVENT = (
    '<event publicID="smi:t.org/7">\n<preferredOriginID>smi:t.org/good</preferredOriginID>\n'
    '<origin publicID="smi:t.org/poor"><time><value>1999-01-01T00:00:00Z</value></time></origin>\n'
    '<origin publicID="smi:t.org/good"><time><value>1999-12-31T23:59:58.5Z</value></time>\n'
    "<latitude><value>-0.5</value></latitude><longitude><value>-0.25</value></longitude>\n"
    "<depth><value>7500</value></depth>\n"
    + _ARRIVAL.format(1, "P", "")
    + _ARRIVAL.format(2, "S", "<timeWeight>1</timeWeight>")
    + "</origin>\n"
    + _PICK.format(1, "2000-01-01T01:00:00+01:00", "ABC")
    + _PICK.format(2, "2000-01-01T00:00:01.25", "ABC")
    + _PICK.format(3, "1999-12-31T23:59:59.75Z", "NA").replace("</pick>", "<phaseHint>P</phaseHint></pick>")
    + "</event>\n"
)

PICK_FILES = {
    "csv": "event_id,station,phase,time,weight\n7,ABC,P,2000-01-01T00:00:00,1\n7,ABC,S,2000-01-01T00:00:01.25,\n"
    "7,NA,P,1999-12-31T23:59:59.75,0\n",
    "hypodd": "# 99 12 31 23 59 58.5 -0.5 -0.25 7.5 NaN 0 0 0 7\nABC 1.5 1 P\nABC 2.75 -1.0 S\nNA 1.25 0 P\n",
    "quakeml": QUAKEML_OPENING + QUAKEML_EVENT + QUAKEML_CLOSING,
    "mnf": "F   MNF v1.3.3\nE   Gulf of Guinea\n"
    + card(1, "I", 12, "7")
    + card(1, "H   1999/12/31 23 59 50.00", 35, " 10.0000", 44, "  10.0000")
    + card(1, "H = 1999/12/31 23 59 58.50", 35, " -0.5000", 44, "  -0.2500", 70, "  7.5")
    + card(1, "P k ABC", 24, "P", 33, "1999 12 31 23 59  0.000")
    + card(1, "P   ABC", 24, "S", 33, "1999 12 31 24  0  1.25")
    + card(1, "P x NA", 24, "P", 33, "1999 12 31 23 59 59.75")
    + "STOP\n",
    "isf": "DATA_TYPE BULLETIN IMS1.0:short\nEvent        7 Gulf of Guinea\n"
    "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth\n"
    + card(1, "1999/12/31 23:59:58.50", 37, " -0.5000", 46, "  -0.2500", 72, "  7.5")
    + " (#PRIME)\n"
    + card(1, "1999/12/31 23:59:50", 37, " 10.0000", 46, "  10.0000")
    + "\nSta     Dist  EvAz Phase        Time      TRes\n"
    + card(1, "ABC", 20, "P", 29, "00:00:00.0")
    + card(1, "ABC", 20, "S", 29, "00:00:01.25")
    + card(1, "ABC", 84, "4.5")
    + card(1, "NA", 20, "P", 29, "23:59:59.750")
    + "\n",
    "nordic": _NORDIC_HEADER
    + card(2, "Ålesund", 80, "3")
    + card(2, "STAT SP IPHASW D HRMM SECON", 80, "7")
    + card(2, "ABC  SZ IP", 19, "24 0")
    + card(2, "ABC  SN ES", 19, " 0 0  1.25")
    + card(2, "NA   SZ EP   4", 19, "2359 59.75")
    + "\n",
    "nordic2": _NORDIC_HEADER
    + card(2, "STAT COM NTLO IPHASE   W HHMM SS.SSS", 80, "7")
    + card(2, "ABC  HHZ", 16, "IP", 27, "2359 60.000")
    + card(2, "ABC  HHN", 16, "ES", 27, "2400  1.250")
    + card(2, "NA   HHZ", 16, "EP", 25, "4", 27, "2359 59.750")
    + "\n",
    "nonlinloc obs": "# a comment\n" + _observations() + "\n",
    "nonlinloc hyp": 'NLLOC "loc/one" "LOCATED" "Location completed."\n'
    "GEOGRAPHIC  OT 1999 12 31  23 59 58.5  Lat -0.5 Long -0.25 Depth 7.5\nPHASE ID Ins Cmp\n"
    + _observations(" > 1.5 0.0 0.3")
    + "END_PHASE\nEND_NLLOC\n\n",
    "hypoinverse": "1999123123595850 0S3000  0W1500  750\n$1 a shadow\n"
    + card(1, "ABC  XX  HHZ IPU0199912312359 6000", 42, " 6125ES 0")
    + card(1, "NA   XX  HHZ EP 419991231235959.75", 42, "    0   0")
    + card(72, "7"),
    "old hypoinverse": "99123123595850 0S3000  0W1500  750\n"
    + card(1, "ABC IPU0V9912312359 6000", 32, " 6125ES 0")
    + card(1, "NA  EP 4V9912312359 5975", 32, "    0   0")
    + card(72, "7"),
    "hypo71": card(1, "ABC IPU0 00 1 1 0 0", 32, " 1.25ES 0")
    + card(1, "NA  EP 4 991231235959.25", 66, " 0.50")
    + card(18, "10"),
    "velest": "991231 2359 58.50  0.5000S   0.2500W   7.50   1.50\nABC P0  1.50ABC S0  2.75NA  P4  1.25\n\n",
    "velest single": "991231 2359 58.50  0.5000S   0.2500W    7.50   1.50\n"
    "  ABC     P   0     1.50\n  ABC     S   0     2.75\n  NA      P   4     1.25\n\n",
}
WITHOUT_ORIGIN = ("csv", "nonlinloc obs", "hypo71")

# The station NA at 0.5° S, 0.5° W, whose sensor is 120 m below sea level.
STATION_FILES = {
    "csv": "station,latitude,longitude,elevation_m\nNA,-0.5,-0.5,-120\n",
    "hypodd": "NA -0.5 -0.5 -120\n",
    "mloc master": "0 master list\n"
    + card(1, "NA", 8, "-0.50000", 19, "-0.50000", 29, "-100", 36, "20", 66, "1990001"),
    "mloc generic": "3\n" + card(1, "NA", 23, "-0.5000", 33, "-0.5000", 42, "-120"),
    "isc": "NA, NA, -0.5, -0.5, -120.0\n",
    "nonlinloc": "#GTSRCE label\nGTSRCE NA LATLON -0.5 -0.5 0.02 -0.1\n",
    "nonlinloc minutes": "GTSRCE NA LATLONDM 0 30.0 S 0 30.0 W 0 -0.12\n",
    "nonlinloc seconds": "LOCSRCE NA LATLONDS 0 29 60 S 0 30 0 W 0 -0.12\n",
    "velest": "(a4,f7.4,a1,1x,f8.4,a1,1x,i4,1x,i1,1x,i3,1x,f5.2,2x,f5.2)\n"
    "NA   0.5000S   0.5000W -120 1   1  0.00   0.00\n",
    "hypoinverse": card(1, "NA    XX  HHZ", 17, "0 30.0000S  0 30.0000  120", 86, "-"),
    "old hypoinverse": "NA    0 30.00S  0 30.00W-120\n",
    "seisan": "RESET TEST(02)=500.0\n\n- NA   030000S  030.00W 120\n\n  6.000  0.000\n\n   15 1100 2200 1.75\n",
    "fdsn": "#Network|Station|Location|Channel|Latitude|Longitude|Elevation|Depth|StartTime|EndTime\n"
    "NA|NA||BHZ|-0.5|-0.5|-120|20|1990-01-01T00:00:00|2599-12-31T23:59:59\n",
    "stationxml": '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1">\n<Network code="NA"><Station code="NA">\n'
    "<Latitude>-0.5</Latitude><Longitude>-0.5</Longitude><Elevation>-100</Elevation>\n"
    '<Channel code="BHZ" locationCode="" endDate="2599-12-31T23:59:59Z"><Latitude>-0.5</Latitude>\n'
    "<Longitude>-0.5</Longitude><Elevation>-120</Elevation><Depth>20</Depth><Response/></Channel>\n"
    "</Station></Network></FDSNStationXML>\n",
}

# Vp 5.19 km/s over 6.92 from 10 km, with Vp/Vs 1.73.
MODEL_FILES = {
    "csv": "top_km,vp_km_s,vs_km_s\n0,5.19,3\n10,6.92,4\n",
    "velest": " a title\n 2   vel,depth\n 5.19  0.0  1.0  P\n 6.92  10.0  1.0\n"
    " 2\n 3.00  0.0  1.0  S\n 4.00  10.0  1.0\n",
    "hypoinverse": "TST a title\n 5.19 0.00\n 6.9210.00\n",
    "nonlinloc": "# layers\nLAYER 0.0 5.19 0 3.0 0 2.7 0\nLAYER 10.0 6.92 0 4.0 0 2.7 0\n",
    "seisan": "  NA   030.00S  030.00W 120\n\n  5.190  0.000\n  6.920 10.000       N\n\n   15 1100 2200 1.73\n",
    "mloc": "a title\n  0.000  5.190  3.000\n 10.000  5.190  3.000MOHO\n 10.000  6.920  4.000\n",
}


def written(folder, content, name="sample"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def rows(picks):
    return list(zip(picks.station, picks.phase, picks.time, strict=True))
