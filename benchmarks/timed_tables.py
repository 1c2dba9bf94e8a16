"""The real tables that are split by time. Each has the column "time", with dates or years."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from data import described, rdata, task, time_panel

MOST_ROWS = 30_000


def timed(frame, y, cols, numeric, time):
    """Return a task whose column "time" holds years, or else dates on the clock as written."""
    if time.dtype.kind not in "if":
        time = pd.to_datetime(time, format="mixed", utc=True).dt.tz_localize(None)
    frame = frame.assign(time=time)[y.notna() & time.notna()]
    return task(frame, y[frame.index], cols, f"{numeric} time").sample(MOST_ROWS)


def folder_tables(folder, subfolder):
    """Yield the name and task of each table in ``subfolder`` that has a time."""
    folder = Path(folder, subfolder)
    for name, about in json.loads((folder / "tables.json").read_text("utf-8")).items():
        if not about["time"]:
            continue
        cols = about["categorical"]
        d = pd.read_csv(folder / f"{name}.csv.gz", dtype=dict.fromkeys(cols, str), low_memory=False)
        time = d[about["time"]]
        if about["time"] == "day":
            time = pd.Timestamp(about["span"][0]) + pd.to_timedelta(time, "D").dt.round("s")
        yield name, timed(d, d[about["target"]], " ".join(cols), " ".join(about["numeric"]), time)


def yearly_tables(folder):
    """Tables whose time is a year. For movielens it is the film's, so all test films are new."""
    films = rdata("dslabs", "movielens").dropna(subset="year")
    rodents = rdata("ratdat", "complete").dropna(subset="weight")
    cols, numeric = "plot_id species_id sex plot_type", "year month hindfoot_length"
    for name, table in [
        *time_panel(),
        ("avocado", described(folder, "avocado")),
        ("movielens: film's year", task(films, films.rating, "movieId userId genres", "year")),
        ("rodents", task(rodents, np.log(rodents.weight), cols, numeric)),
    ]:
        table.X = table.X.rename(columns={"year": "time"})
        yield name, table.sample(MOST_ROWS)


def redated_tables():
    """Tables of the random splits that also have dates."""
    d = rdata("nycflights13", "flights").dropna(subset="arr_delay")
    cols, late = "carrier flight tailnum origin dest", (d.arr_delay > 15).astype(int)
    yield "flights", timed(d, late, cols, "hour distance", d.time_hour)
    d = rdata("dslabs", "movielens")
    rated = pd.to_datetime(d.timestamp, unit="s")
    yield "movielens", timed(d, d.rating, "movieId userId genres", "year", rated)
    d = rdata("modeldata", "hotel_rates")
    cols = "country agent company meal market_segment reserved_room_type"
    numeric = "lead_time adults children"
    yield "hotel_rates", timed(d, d.avg_price_per_room, cols, numeric, d.arrival_date)
    d = rdata("vcd", "Bundesliga")
    yield "Bundesliga", timed(d, d.HomeGoals - d.AwayGoals, "HomeTeam AwayTeam Round", "", d.Date)
    d = rdata("carData", "MplsStops").dropna(subset="personSearch")
    cols = "neighborhood race gender problem policePrecinct"
    yield "MplsStops", timed(d, (d.personSearch == "YES").astype(int), cols, "", d.date)
    d = rdata("openintro", "birds").dropna(subset="effect")
    cols = "opid operator atype state species phase_of_flt"
    landed = (d.effect == "Precautionary Landing").astype(int)
    yield "birds", timed(d, landed, cols, "height speed", d.date)


def fresh_tables():
    """No default was tuned on these. Use them to report, never to choose between changes."""
    d = rdata("causaldata", "restaurant_inspections")
    cols = "business_name Weekend"
    yield "inspections", timed(d, d.inspection_score, cols, "NumberofLocations", d.Year)
    d = rdata("fpp3", "us_employment")
    growth = np.log(d.Employed).groupby(d.Series_ID).diff()
    yield "employment_growth", timed(d, growth, "Series_ID", "", d.Month)
    d = rdata("ggplot2", "txhousing")
    month = d.year.astype(str) + "-" + d.month.astype(str)
    yield "house_sales", timed(d, np.log(d.sales), "city", "", month)
    d = rdata("openintro", "mn_police_use_of_force").dropna(subset="subject_injury")
    cols = "problem primary_offense force_type_action type_resistance neighborhood"
    injured = (d.subject_injury == "Yes").astype(int)
    yield "force_injuries", timed(d, injured, cols, "age", d.response_datetime)
    d = rdata("openintro", "seattlepets")
    is_cat = (d.species == "Cat").astype(int)
    yield "pets", timed(d, is_cat, "animal_name zip_code", "", d.license_issue_date)
    d = rdata("stevedata", "anes_partytherms")
    yield "party_ratings", timed(d, d.therm_dem, "stateabb race4", "age educat", d.year)
    d = rdata("stevedata", "eq_passengercars")
    yield "car_exports", timed(d, d.value, "country category", "", d.year)
    d = rdata("dslabs", "polls_us_election_2016")
    margin = d.rawpoll_clinton - d.rawpoll_trump
    yield "polls", timed(d, margin, "state pollster population", "samplesize", d.enddate)
