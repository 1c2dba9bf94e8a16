"""A Dask fit from Parquet on two worker processes, beside the local fit."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import dask.dataframe as dd
import pandas as pd
from data import skewed_table
from distributed import Client, LocalCluster
from measuring import parser, show

from fusion_encoder import FusedLevelEncoder
from fusion_encoder.integrations.dask import fit

PENALTIES = {"default": {}, "fixed": {"lambda_fusion": 2e-5, "lambda_sparsity": 0}}
FILES = 8


def write(folder, rows):
    for part in range(FILES):
        X, y = skewed_table(rows // FILES, seed=part)
        X.assign(y=y).to_parquet(f"{folder}/{part}.parquet")


def local(encoder, folder):
    start, frame = time.perf_counter(), pd.read_parquet(folder)
    encoder.fit(frame.drop(columns="y"), frame.y)
    return time.perf_counter() - start


def on_dask(encoder, folder):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster):
        start = time.perf_counter()
        fit(encoder, dd.read_parquet(folder), "y")
        return time.perf_counter() - start


def measure(run, arguments, folder):
    """Seconds, this process's peak memory in MB (on Linux), and the groups."""
    encoder = FusedLevelEncoder(n_jobs=2, **arguments)
    seconds = run(encoder, folder)
    groups = [encoder.mapping_.groups(column) for column in encoder.mapping_.columns]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, groups


def in_new_process(*call):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(*call).result()


def main():
    options = parser(__doc__)
    options.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    table = []
    for rows in options.parse_args().rows:
        with tempfile.TemporaryDirectory() as folder:
            in_new_process(write, folder, rows)
            for name, arguments in PENALTIES.items():
                here, there = (
                    in_new_process(measure, run, arguments, folder) for run in (local, on_dask)
                )
                table.append(
                    {
                        "rows": f"{rows:,}",
                        "penalties": name,
                        "local, s": here[0],
                        "Dask, s": there[0],
                        "ratio": there[0] / here[0],
                        "local, MB": here[1],
                        "Dask client, MB": there[1],
                        "same groups": here[2] == there[2],
                    }
                )
    show(table, 1)


if __name__ == "__main__":
    main()
