"""Train on the past and test on later rows: ``for_boosting(time=...)`` beside its peers.

Each table has two origins. The first tests on its last fifth in time, and the second on the fifth
before that, without the last. The newest fifth of the training rows chooses LightGBM's rounds.
"""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from boosters import PEERS, Split, boost, cached_peer
from data import Task, dated_tables, described, later_tables, rdata, task, time_panel
from joblib import Parallel, delayed
from measuring import parser, show, show_leads

from fusion_encoder import FusedLevelEncoder

SWING_SEEDS = 10
CALENDAR_COLUMNS = ["hour", "weekday", "month", "week", "day_of_year"]


def cut(times, share):
    """The time up to which there is most nearly this ``share`` of the rows."""
    values, counts = np.unique(times, return_counts=True)
    return values[np.abs(np.cumsum(counts)[:-1] / len(times) - share).argmin()]


def origin(table, column, number):
    times = table.X[column].to_numpy()
    end = cut(times, 0.8) if number else times.max()
    last = cut(times[times <= end], 0.75 if number else 0.8)
    train, test = np.flatnonzero(times <= last), np.flatnonzero((times > last) & (times <= end))
    return Split(table, 0, (train, test), stop=times[train] > cut(times[train], 0.8))


def in_seconds(table):
    """The table as the peers get it, with each date as seconds since 1970."""
    dates = table.X.select_dtypes("datetime").astype("M8[s]").astype(np.int64)
    return replace(table, X=table.X.assign(**dates))


def ours(split, make=FusedLevelEncoder.for_boosting, **arguments):
    """The score, the processor time of ``fit_transform``, and the largest column's groups."""
    encoder = make(**arguments)
    with warnings.catch_warnings(action="ignore"):
        make(**arguments).fit(split.X[::20], split.y[::20])  # loads the kernels, off the clock
        start = time.process_time()
        train = encoder.fit_transform(split.X, split.y)
        seconds = time.process_time() - start
        groups = len(encoder.mapping_.groups(split.X[split.cols].nunique().idxmax()))
        return boost(split, train, encoder.transform(split.X_test)), seconds, groups


def compare(name, table, column, cache):
    runs = []
    for number in 0, 1:
        split, for_peers = (origin(each, column, number) for each in (table, in_seconds(table)))
        peers = {p: cached_peer(cache, f"{name} by {column}", number, p, for_peers) for p in PEERS}
        score, seconds, groups = ours(split, time=column)
        raw, uncut, _ = ours(split, time=column, calendar=None)
        run = {"with time": score, **peers, "raw time": raw, "without time": ours(for_peers)[0]}
        runs.append(run | {"calendar's time": seconds / uncut, "groups": groups})
    return {"table": name, **pd.DataFrame(runs).mean()}


def without_calendar_columns(table, about):
    """The table with real dates in place of its days, and no column that they imply."""
    start, days = pd.Timestamp(about["span"][0]), pd.to_timedelta(table.X.day, "D")
    X = table.X.drop(columns=CALENDAR_COLUMNS, errors="ignore").assign(day=start + days)
    return replace(table, X=X)


def cycles(name, table, about):
    """The scores with the table's own calendar columns, and with only its dates."""
    forms = {"own columns": table, "dates only": without_calendar_columns(table, about)}
    row = {
        label: np.mean([ours(origin(form, "day", number), time="day")[0] for number in (0, 1)])
        for label, form in forms.items()
    }
    return {"table": name, **row, "difference": row["dates only"] - row["own columns"]}


def yearly_tables(folder):
    """Tables whose time is a year. For movielens it is the film's, so all test films are new."""
    yield from time_panel()
    yield "avocado", described(folder, "avocado")
    d = rdata("dslabs", "movielens").dropna(subset="year")
    yield "movielens", task(d, d.rating, "movieId userId genres", "year")


def redated_tables(most_rows=40_000):
    """Tables of the random splits that also have dates."""

    def dated(frame, y, cols, numeric, dates):
        days = (pd.to_datetime(dates, utc=True) - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
        frame = frame.assign(y=y, days=days).dropna(subset="days")
        frame = frame.sample(min(most_rows, len(frame)), random_state=0)
        return task(frame, frame.y, cols, f"{numeric} days")

    d = rdata("nycflights13", "flights").dropna(subset="arr_delay")
    cols, late = "carrier flight tailnum origin dest", (d.arr_delay > 15).astype(int)
    yield "flights", dated(d, late, cols, "hour distance", d.time_hour)
    d = rdata("dslabs", "movielens")
    rated = pd.to_datetime(d.timestamp, unit="s")
    yield "movielens", dated(d, d.rating, "movieId userId genres", "year", rated)
    d = rdata("modeldata", "hotel_rates")
    cols = "country agent company meal market_segment reserved_room_type"
    numeric = "lead_time adults children"
    yield "hotel_rates", dated(d, d.avg_price_per_room, cols, numeric, d.arrival_date)
    d = rdata("vcd", "Bundesliga")
    yield "Bundesliga", dated(d, d.HomeGoals - d.AwayGoals, "HomeTeam AwayTeam Round", "", d.Date)
    d = rdata("carData", "MplsStops").dropna(subset="personSearch")
    cols = "neighborhood race gender problem policePrecinct"
    yield "MplsStops", dated(d, (d.personSearch == "YES").astype(int), cols, "", d.date)
    d = rdata("openintro", "birds").dropna(subset="effect")
    cols = "opid operator atype state species phase_of_flt"
    landed = (d.effect == "Precautionary Landing").astype(int)
    yield "birds", dated(d, landed, cols, "height speed", d.date)


def rodents():
    """The encoder sees the years to 1998, the next two stop the booster, and the rest test it."""
    d = rdata("ratdat", "complete").dropna(subset="weight")
    table = task(
        d, np.log(d.weight), "plot_id species_id sex plot_type", "year month hindfoot_length"
    )
    year = table.X.year.to_numpy()
    sides = np.flatnonzero(year <= 2000), np.flatnonzero(year > 2000)
    split = Split(table, 0, sides, stop=year[year <= 2000] > 1998)
    encoder = FusedLevelEncoder.for_boosting(time="year")
    with warnings.catch_warnings(action="ignore"):
        early = encoder.fit_transform(split.X[~split.stop], split.y[~split.stop])
        train = pd.concat([early, encoder.transform(split.X[split.stop])]).loc[split.X.index]
        return boost(split, train, encoder.transform(split.X_test), refit=False)


def swings(seed):
    """200 shops over a year, whose effects have passing swings of ten days."""
    rng = np.random.default_rng(seed)
    shop, day, x = (
        rng.integers(0, 200, 20_000),
        rng.integers(0, 365, 20_000),
        rng.normal(size=20_000),
    )
    y = rng.normal(size=200)[shop] + rng.normal(size=(200, 37))[shop, day // 10] + x / 2
    X = pd.DataFrame({"shop": shop.astype(str), "x": x, "day": day})
    split = origin(Task(X, y + rng.normal(size=20_000), ["shop"]), "day", 0)
    return ours(split, FusedLevelEncoder)[0], ours(split, time="day")[0]


def report(rows):
    show(rows, 4)
    table = pd.DataFrame(rows)
    table["best peer"] = table[list(PEERS)].max(axis=1)
    others = ["best peer", *PEERS, "without time", "raw time"]
    show_leads(table[others].rsub(table["with time"], axis=0))
    print(table[["calendar's time", "groups"]].median().rename("median").to_string())


def main():
    options = parser(__doc__, data=True)
    options.add_argument("--jobs", type=int, default=-1)
    options.add_argument("--cache", help="a folder that keeps the peers' scores between runs")
    args = options.parse_args()
    parallel = Parallel(args.jobs)
    with_notes = [(name, table, about) for name, table, _, about in dated_tables(args.data)]
    dated = [(name, table, about["time"]) for name, table, about in with_notes]
    later = [(name, table, "date") for name, table in later_tables(args.data)]
    yearly = [(name, table, "year") for name, table in yearly_tables(args.data)]
    redated = [(name, table, "days") for name, table in redated_tables()]
    for tables in later, dated, yearly, redated:
        report(parallel(delayed(compare)(*each, args.cache) for each in tables))
    rows = parallel(delayed(cycles)(*each) for each in with_notes if each[2]["time"] == "day")
    show(rows, 4)
    print(f"dates only: mean difference {np.mean([row['difference'] for row in rows]):+.4f}")
    print(f"\nrodents: {rodents():.3f}")
    plain, timed = np.transpose(parallel(map(delayed(swings), range(SWING_SEEDS))))
    error = np.std(timed - plain, ddof=1) / np.sqrt(SWING_SEEDS)
    print(f"ten-day swings: plain {plain.mean():.3f}, with time {timed.mean():.3f} ± {error:.3f}")


if __name__ == "__main__":
    main()
