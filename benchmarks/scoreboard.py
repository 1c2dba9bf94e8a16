"""Score this checkout on all real tables, beside a stored run and the peers.

A score is that of LightGBM after ``for_boosting()``: the test AUC, or the share of the deviance
explained. A table whose y is a logarithm also runs with y as it was recorded. The peers' scores are
read from scores/peers.csv, so a run takes minutes.
"""

import json
import time
import warnings
from dataclasses import replace
from itertools import chain
from pathlib import Path

import data
import numpy as np
import pandas as pd
import timed_tables
from boosters import PEERS, Split, boost, split_by_time, with_calendar
from joblib import Memory, Parallel, delayed
from measuring import parser, show, show_leads
from threadpoolctl import threadpool_limits

from fusion_encoder import FusedLevelEncoder

SCORES = Path(__file__).parent / "scores"
KEY = ["part", "table", "split"]
OWN_CALENDAR = ["hour", "weekday", "month", "week", "day_of_year"]
# Keeps the tables, and the booster's score for each encoding, which many changes leave as it was.
memory = Memory(Path(__file__).parents[1] / "build/scoreboard", verbose=0)


@memory.cache
def all_tables(folder):
    """Return the task of each table, by its part of the scoreboard and its name."""
    undated = "survey_wages", "used_cars", "discharge_destination"
    at_random = chain(
        data.panel(folder),
        data.second_panel(),
        data.third_panel(folder),
        data.time_panel(),
        data.names_panel(folder),
        data.multiclass_panel(),
        data.count_panel(),
        data.rating_panel(folder),
        [("solar_flare", data.described(folder, "solar_flare"))],
        ((name, data.described(Path(folder, "wide"), name)) for name in undated),
    )
    by_time = chain(
        *(timed_tables.folder_tables(folder, each) for each in ("dated", "later", "wide")),
        timed_tables.yearly_tables(folder),
        timed_tables.redated_tables(),
    )
    tables = {("random", name): task.sample(timed_tables.MOST_ROWS) for name, task in at_random}
    tables |= {("time", name): task for name, task in by_time}
    tables |= {
        (f"{part}, unlogged", name): replace(task, y=np.exp(task.y))
        for (part, name), task in tables.items()
        if task.is_logged
    }
    return tables | {("fresh", name): task for name, task in timed_tables.fresh_tables()}


def split_of(part, task, number):
    return Split(task, number) if part.startswith("random") else split_by_time(task, number)


def ours(part, name, number, task, arguments):
    """Return a row of the run. ``groups`` are those of the column with most levels."""
    split = split_of(part, task, number)
    if not part.startswith("random"):
        arguments = {"time": "time"} | arguments
    encoder = FusedLevelEncoder.for_boosting(**{"target_type": task.kind} | arguments)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        load_kernels(task.kind)
        start = time.process_time()
        train = encoder.fit_transform(split.X, split.raw_y, split.exposure)
        seconds = time.process_time() - start
        score = memory.cache(boost)(split, train, encoder.transform(split.X_test))
    largest = split.X[encoder.mapping_.columns].nunique().idxmax()
    return dict(zip(KEY, (part, name, number), strict=True)) | {
        "score": score,
        "seconds": seconds,
        "groups": len(encoder.mapping_.groups(largest)),
        "added": train.shape[1] - split.X.shape[1],
    }


def load_kernels(kind):
    """Run a tiny fit off the clock, since the first of a process loads compiled code."""
    X, y = data.skewed_table(300, (20, 20))
    classes = np.digitize(y, [0, 1] if kind == "multiclass" else [0])
    FusedLevelEncoder.for_boosting(target_type=kind).fit(X, classes + 1)


def peer_score(part, name, number, task, peer):
    split = split_of(part, with_calendar(task), number)
    start = time.process_time()
    score = PEERS[peer](split)
    return [part, name, number, peer, round(score, 5), round(time.process_time() - start, 2)]


def add_peers(runs, peers, jobs):
    """Score the ``peers`` on those of the ``runs`` that their file lacks. It grows row by row."""
    file = SCORES / "peers.csv"
    done = set(pd.read_csv(file).set_index([*KEY, "peer"]).index)
    tasks = [delayed(peer_score)(*r, p) for p in peers for r in runs if (*r[:3], p) not in done]
    for row in Parallel(jobs, return_as="generator")(tasks):
        pd.DataFrame([row]).to_csv(file, mode="a", header=False, index=False)


def report(run, stored):
    """Print each table's figures, and each part's. Only equal splits are compared."""
    peers = pd.read_csv(SCORES / "peers.csv").pivot(index=KEY, columns="peer", values="score")
    table = run.assign(change=run.score - stored.score, slower=run.seconds / stored.seconds)
    leads = peers.reindex(run.index, columns=list(PEERS)).rsub(run.score, axis=0)
    table = table.join(leads.add_prefix("less ")).groupby(["part", "table"], sort=False).mean()
    show(table.reset_index().to_dict("records"), 4)
    summary = []
    for part, some in table.groupby("part"):
        some = some.droplevel("part")
        lead = some.filter(like="less ").rename(columns=lambda name: name.removeprefix("less "))
        lead["the best peer"] = lead.min(axis=1)
        if known := {peer: each.dropna() for peer, each in lead.items() if each.notna().any()}:
            print(f"\n{part}:")
            show_leads(known)
        worst = some.change.dropna().nsmallest(3)
        summary.append(
            {
                "part": part,
                "tables": len(some),
                "score": some.score.mean(),
                "change": some.change.mean(),
                "worst changes": ", ".join(f"{name} {v:+.3f}" for name, v in worst.items()),
                "time over the stored run's": np.exp(np.log(some.slower).mean()),
                "median groups": f"{some.groups.median():g}",
                "added": f"{some.added.sum():g}",
            }
        )
    show(summary, 4)


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--only", nargs="+", help='tables or parts; "fresh" runs only if named')
    options.add_argument("--splits", type=int, default=2, help="for each table, at most 4")
    options.add_argument("--arguments", type=json.loads, default={}, help="the encoder's, as JSON")
    options.add_argument("--dates-only", action="store_true", help="drop own calendar columns")
    options.add_argument("--against", default=SCORES / "ours.csv", help="the stored run")
    options.add_argument("--save", help="a file for this run")
    options.add_argument("--peers", nargs="+", choices=PEERS, help="only fill in these peers")
    options.add_argument("--jobs", type=int, default=-1)
    args = options.parse_args()
    tables = {
        key: task
        for key, task in all_tables(str(Path(args.data).resolve())).items()
        if (set(key) & set(args.only) if args.only else key[0] != "fresh")
    }
    if args.dates_only:
        for task in tables.values():
            if "time" in task.X and task.X.time.dtype.kind == "M":
                task.X = task.X.drop(columns=OWN_CALENDAR, errors="ignore")
    runs = [(*key, number, task) for number in range(args.splits) for key, task in tables.items()]
    if args.peers:
        return add_peers(runs, args.peers, args.jobs)
    rows = Parallel(args.jobs)(delayed(ours)(*each, args.arguments) for each in runs)
    run = pd.DataFrame(rows).set_index(KEY)
    if args.save:
        run.round({"score": 5, "seconds": 3}).to_csv(args.save)
    report(run, pd.read_csv(args.against, index_col=KEY))


if __name__ == "__main__":
    main()
