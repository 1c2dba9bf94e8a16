"""What the benchmarks share to read their arguments, take measures and print them."""

import argparse
import json
import os
import re
import time
import tracemalloc
from pathlib import Path

import numpy as np


def parser(doc, data=False):
    p = argparse.ArgumentParser(description=doc)
    if data:
        p.add_argument(
            "--data", required=True, help="the folder of tables; see docs/benchmarks/data.md"
        )
    return p


def processor_time():
    """That of this process and its finished children. Other jobs disturb it less than the clock."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def best_time(call, *args, repeats=3, **kwargs):
    """The shortest of several runs, in seconds."""
    times = []
    for _ in range(repeats):
        start = processor_time()
        call(*args, **kwargs)
        times.append(processor_time() - start)
    return min(times)


def peak_memory(call, *args):
    """The most memory that one run holds at a time, in MB."""
    tracemalloc.start()
    call(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show(rows, digits=3):
    """Print dicts as a Markdown table."""
    print("\n| " + " | ".join(rows[0]) + " |\n|" + " --- |" * len(rows[0]))
    for row in rows:
        cells = (f"{v:.{digits}f}" if isinstance(v, float) else str(v) for v in row.values())
        print("| " + " | ".join(cells) + " |", flush=True)


def show_leads(leads):
    """Summarise our score minus each other method's. ``leads`` has one such difference a table."""
    rows = [
        {
            "our score minus": method,
            "mean": np.mean(lead),
            "median": np.median(lead),
            "least": np.min(lead),
            "most": np.max(lead),
            "above zero": f"{np.sum(lead > 0)} of {len(lead)}",
        }
        for method, lead in leads.items()
    ]
    show(rows, 4)


def cached(folder, key, compute):
    """``compute()``, kept as JSON in ``folder`` unless that is None."""
    if folder is None:
        return compute()
    file = Path(folder, re.sub(r"\W+", "_", key) + ".json")
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(compute()))
    return json.loads(file.read_text())


def in_turn(*calls, rounds=3):
    """Each call's best time. They take turns, so that a slow spell of the machine hits all."""
    return np.min([[best_time(call, repeats=1) for call in calls] for _ in range(rounds)], axis=0)
