"""The exact solver on the paper's setting, beside the paper's plain MIP on SCIP."""

import time
import warnings

import numpy as np
import pyscipopt
from data import parser, show, skewed_table

from fusion_encoder import FusedLevelRegressor
from fusion_encoder.datasets import make_fused_regression

PRICE = 0.05
PENALTIES = {"lambda_fusion": PRICE, "lambda_sparsity": PRICE, "shrinkage": 0}
CASES = [(5000, 20), (5000, 50), (5000, 100), (5000, 250), (500, 5), (500, 20)]


def plain_mip_gap(X, y, seconds):
    """The paper's formulation, with its M = 1.2 max|β| and BCD's objective as the incumbent."""
    start = FusedLevelRegressor(**PENALTIES).fit(X, y)
    big_m = 1.2 * start.mapping_.to_frame().effect.abs().max()
    size, q = X.max() + 1, X.shape[1]
    design = np.column_stack([np.eye(size)[X].reshape(len(y), -1), y])
    triangle = np.linalg.qr(design - design.mean(axis=0), mode="r") / np.sqrt(len(y))
    model, total = pyscipopt.Model(), pyscipopt.quicksum
    model.hideOutput()
    beta = [model.addVar(lb=-big_m, ub=big_m) for _ in range(size * q)]
    costs = []
    for i, b in enumerate(beta):
        nonzero, new = model.addVar(vtype="B"), model.addVar(vtype="B")
        model.addConss([b <= big_m * nonzero, -b <= big_m * nonzero])
        differs = []
        for other in beta[i - i % size : i]:
            differs.append(model.addVar(vtype="B"))
            limit = 2 * big_m * differs[-1]
            model.addConss([b - other <= limit, other - b <= limit])
        model.addCons(total(differs) - (len(differs) - 1) <= new)
        costs.append(PRICE * (nonzero + new))
    for i, row in enumerate(triangle.tolist()):
        error, square = model.addVar(lb=None), model.addVar()
        model.addCons(
            total(a * b for a, b in zip(row[i:-1], beta[i:], strict=True)) - error == row[-1]
        )
        model.addCons(error * error <= square)
        costs.append(square)
    model.setObjective(total(costs))
    model.setObjlimit(start.objective_ * (1 + 1e-6))
    model.setParams({"limits/time": seconds, "limits/gap": 0.005, "nlp/disable": True})
    model.optimize()
    return 1 - max(model.getDualbound(), PRICE * q) / start.objective_


def timed_fit(X, y, **arguments):
    start = time.perf_counter()
    certificate = FusedLevelRegressor(solver="scip", **arguments).fit(X, y).certificate_
    return certificate, time.perf_counter() - start


def main():
    options = parser(__doc__)
    options.add_argument("--draws", type=int, default=3)
    options.add_argument("--seconds", type=float, default=60)
    options.add_argument("--no-plain", action="store_true", help="skip the plain MIP")
    args = options.parse_args()
    warnings.simplefilter("ignore")
    timed_fit(*make_fused_regression(100, q=3)[:2], **PENALTIES, time_limit=1)  # compile
    rows = []
    for n, q in CASES:
        draws = [
            make_fused_regression(n, q=q, qs=2, r1=2, r2=14, sigma=1, random_state=seed)[:2]
            for seed in range(args.draws)
        ]
        fits = [timed_fit(X, y, **PENALTIES, time_limit=args.seconds) for X, y in draws]
        plain = q <= 100 and not args.no_plain  # beyond that, building it takes gigabytes
        rows.append(
            {
                "n": n,
                "q": q,
                "status": ", ".join(sorted({c.status for c, _ in fits})),
                "worst gap": f"{max(c.gap for c, _ in fits):.2%}",
                "without λq": f"{max(c.net_gap for c, _ in fits):.2%}",
                "worst time, s": max(seconds for _, seconds in fits),
                "plain MIP's gap": f"{plain_mip_gap(*draws[0], args.seconds):.1%}" if plain else "",
            }
        )
    show(rows, 1)

    rows = []
    for sizes in ([5000], [5000, 20], [1500, 20], [100, 100], [20] * 20):
        X, y = skewed_table(10 * sum(sizes), sizes, skew=0)
        for limit in (1, 10):
            fixed = {"lambda_fusion": 1e-3, "lambda_sparsity": 1e-4, "max_gap": 0}
            certificate, seconds = timed_fit(X, y, **fixed, time_limit=limit)
            rows.append(
                {
                    "levels": f"{sum(sizes)} in {len(sizes)}",
                    "time_limit": limit,
                    "allowed, s": 1.1 * limit + 2,
                    "whole fit, s": seconds,
                    "status": certificate.status,
                    "gap": f"{certificate.gap:.2%}",
                }
            )
    show(rows, 1)


if __name__ == "__main__":
    main()
