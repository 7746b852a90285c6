"""How the time and memory of cutting a glider's series grow with its length.

    python -m tests.benchmarks.casts

The series is simulated: dives to 200 to 1000 m at one sample a second, with noise on the depth and
a fix at each surfacing only. Every length is measured in this one run, so compare the ratios.

With ``--against FOLDER``, the longest series is read by turns with another checkout's code.
"""

import argparse
import os
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import xarray as xr

import xfpca

SPEED = 0.2  # metres a second
AT_THE_SURFACE = 300  # seconds


def mission(rows):
    """The series, and how many whole descents and ascents it holds."""
    rng = np.random.default_rng(0)
    dives, length = [], 0
    while True:
        down = np.arange(0, rng.uniform(200, 1000), SPEED)
        dive = np.r_[np.zeros(AT_THE_SURFACE), down, down[::-1]]
        if length + len(dive) > rows:
            break
        dives.append(dive)
        length += len(dive)
    true = np.concatenate([*dives, np.zeros(rows - length)])
    depth = true + rng.normal(0, 0.15, rows)
    seconds = np.arange(rows, dtype=float)
    fix = np.where(true == 0, seconds / 1e6, np.nan)
    columns = {
        "TIME": (seconds, {"units": "seconds since 2020-01-01"}),
        "DEPTH": (depth, {}),
        "TEMP": (4 + 12 * np.exp(-true / 200), {}),
        "PSAL": (35 - true / 2000, {}),
        "LONGITUDE": (-30 + fix, {}),
        "LATITUDE": (40 + fix, {}),
    }
    return xr.Dataset({k: ("N_MEASUREMENTS", *v) for k, v in columns.items()}), 2 * len(dives)


def seconds_with(checkout, rows):
    """The CPU time of reading, in a fresh process that imports xfpca from a checkout."""
    code = (
        f"import runpy, time, xfpca; mission = runpy.run_path({__file__!r})['mission']\n"
        f"xfpca.open_profiles(mission(50_000)[0]); series = mission({rows})[0]\n"
        "start = time.process_time(); xfpca.open_profiles(series)\n"
        "print(time.process_time() - start)"
    )
    environment = os.environ | {"PYTHONPATH": checkout}
    return float(subprocess.check_output([sys.executable, "-P", "-c", code], env=environment))


def compare(other, rows):
    checkouts = os.path.dirname(xfpca.__path__[0]), other
    ours, theirs = np.min([[seconds_with(each, rows) for each in checkouts] for _ in range(2)], 0)
    print(f"{rows:,} rows: {ours:.1f} s against {theirs:.1f} s, a ratio of {ours / theirs:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000, 10_000_000])
    parser.add_argument("--against", metavar="FOLDER")
    options = parser.parse_args()
    if options.against:
        return compare(options.against, max(options.rows))
    xfpca.open_profiles(mission(50_000)[0])  # imports
    print("      rows  profiles  CPU s  ns/row  ratio  peak MB  bytes/row  ratio  peak/input")
    first = None
    for rows in options.rows:
        series, expected = mission(rows)
        start = time.process_time()
        ds = xfpca.open_profiles(series)
        seconds = time.process_time() - start
        if ds.sizes["profile"] != expected or ds.latitude.isnull().any():
            raise SystemExit(f"Expected {expected} placed profiles:\n{ds.reading_report}")
        del ds
        tracemalloc.start()
        xfpca.open_profiles(series)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        first = first or (seconds / rows, peak / rows)
        print(
            f"{rows:10,}{expected:10,}{seconds:7.1f}{seconds / rows * 1e9:8.0f}"
            f"{seconds / rows / first[0]:7.2f}{peak / 1e6:9.0f}{peak / rows:11.0f}"
            f"{peak / rows / first[1]:7.2f}{peak / series.nbytes:12.1f}"
        )


if __name__ == "__main__":
    main()
