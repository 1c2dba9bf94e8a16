"""The speed of ``similar_names`` on one thread, beside skrub's StringEncoder, and at scale."""

import warnings

import numpy as np
import pandas as pd
from boosters import Split
from data import names_panel
from measuring import best_time, parser, peak_memory, record_time, show
from skrub import StringEncoder
from threadpoolctl import threadpool_limits

from fusion_encoder import FusedLevelEncoder

COLUMNS = {"employee_salaries": "title", "nyc_listings": "name", "loans: income": "emp_title"}


def beside_skrub(name, task):
    split, column = Split(task, 0), COLUMNS[name]
    X, new = split.X[[column]], split.X_test[[column]]
    ours, peer = FusedLevelEncoder(similar_names="auto"), StringEncoder(random_state=0)
    fit = best_time(ours.fit_transform, X, split.y) / best_time(peer.fit_transform, X[column])
    transform = best_time(ours.transform, new) / best_time(peer.transform, new[column])
    return {
        "table": name,
        "fit_transform / skrub's": fit,
        "transform / skrub's": transform,
        "a record with an unseen name, µs": record_time(ours.mapping_, new + " 2"),
    }


def at_scale(n):
    """Distinct names of three words each, of which the first has an effect."""
    rng = np.random.default_rng(0)
    words = ["".join(letters) for letters in rng.choice(list("abcdefghiklmnoprstu"), (3000, 6))]
    picks = rng.integers(0, 3000, (n, 3))
    X = pd.DataFrame({"name": [" ".join(words[k] for k in row) for row in picks.tolist()]})
    y = rng.normal(size=3000)[picks[:, 0]] + rng.normal(size=n)
    encoder = FusedLevelEncoder(similar_names="auto")
    seconds = best_time(encoder.fit_transform, X, y, repeats=1)
    peak = peak_memory(encoder.fit_transform, X, y)
    return {"names": f"{n:,}", "fit_transform, s": seconds, "peak memory, MB": peak}


def main():
    folder = parser(__doc__, data=True).parse_args().data
    warnings.filterwarnings("ignore", "Column")
    with threadpool_limits(1):
        show([beside_skrub(*each) for each in names_panel(folder)])
        show([at_scale(n) for n in (100_000, 1_000_000)], 1)


if __name__ == "__main__":
    main()
