"""Time `read_market` on long synthetic files: `python -m tests.benchmarks.reading`.

Each read has a process of its own, so that its peak memory is its own. This needs Linux.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import spikelib as sl

READ = """
import re, sys, time, spikelib as sl
start = time.perf_counter()
rows = sl.read_market(sys.argv[1]).price.count().sum()
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e6
print(f"{rows:>10,} prices {time.perf_counter() - start:5.1f} s {peak:5.2f} GB")
"""


def forms(folder, years):
    regions = ["VIC", "NSW", "QLD", "SA", "TAS"]
    market = sl.simulate_market("2011", str(2010 + years), regions, interval="5min")
    long = pd.concat({"TOTALDEMAND": market.demand.stack(), "RRP": market.price.stack()}, axis=1)
    long = long.rename_axis(["time", "REGION"]).reset_index()
    long.to_parquet(folder / "long.parquet")
    yield "Parquet, long", folder / "long.parquet"

    ends = (market.price.index + market.interval).tz_localize(None)
    stamps = ends.strftime("%Y/%m/%d %H:%M:%S").repeat(len(regions))
    aemo = long.assign(SETTLEMENTDATE=stamps, PERIODTYPE="TRADE")
    aemo = aemo[["REGION", "SETTLEMENTDATE", "TOTALDEMAND", "RRP", "PERIODTYPE"]]
    aemo.to_csv(folder / "aemo.csv", index=False)
    yield "AEMO's layout, one file", folder / "aemo.csv"

    (folder / "months").mkdir()
    for key, part in aemo.groupby([long["time"].dt.year, long["time"].dt.month, "REGION"]):
        part.to_csv(folder / "months" / "{}-{}-{}.csv".format(*key), index=False)
    yield "AEMO's layout, monthly files", folder / "months"

    wide = pd.concat([market.price, market.demand.add_suffix(" load")], axis=1)
    wide.index = ends.strftime("%d.%m.%Y %H:%M").rename("Interval end")
    wide.to_csv(folder / "wide.csv", sep=";", decimal=",", encoding="utf-16")
    yield "wide, UTF-16, decimal commas", folder / "wide.csv"

    wide.iloc[:, : len(regions)].map("${:,.2f}".format).to_csv(folder / "dollars.csv")
    yield "wide, currency signs", folder / "dollars.csv"


def main():
    for years in (5, 10):
        with tempfile.TemporaryDirectory() as folder:
            for name, path in forms(Path(folder), years):
                done = subprocess.run(
                    [sys.executable, "-c", READ, path], capture_output=True, text=True, check=True
                )
                print(f"{years:>2} years, {name:<30}{done.stdout}", end="", flush=True)


if __name__ == "__main__":
    main()
