"""Run the comparison of ``future`` on tables that no default was tuned on.

Run this to report, never to choose between changes. Otherwise these tables need replacing.
"""

import numpy as np
import pandas as pd
from data import rdata, task
from future import compare, report
from joblib import Parallel, delayed
from measuring import parser

MOST_ROWS = 30_000


def timed(frame, y, cols, numeric, time):
    """Return a task whose column "time" holds years, or dates if ``time`` is text."""
    time = time if time.dtype.kind in "if" else pd.to_datetime(time, format="mixed")
    frame = frame.assign(y=y, time=time).dropna(subset=["y", "time"])
    frame = frame.sample(min(MOST_ROWS, len(frame)), random_state=0)
    return task(frame, frame.y, cols, f"{numeric} time")


def fresh_tables():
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


def main():
    parser(__doc__).parse_args()
    report(Parallel(-1)(delayed(compare)(*each, "time", None) for each in fresh_tables()))


if __name__ == "__main__":
    main()
