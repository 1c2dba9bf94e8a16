"""The exact solver on the paper's setting, beside the paper's plain MIP on SCIP."""

import time
import warnings
from itertools import product

import numpy as np
import pyscipopt
from data import bike, described, panel, skewed_table
from measuring import parser, show

from fusion_encoder import FusedLevelRegressor
from fusion_encoder.datasets import make_fused_regression

PRICE = 0.05
PENALTIES = {"lambda_fusion": PRICE, "lambda_sparsity": PRICE, "shrinkage": 0}
CASES = [(5000, q, qs) for q in (20, 50, 100, 150, 200, 250) for qs in (2, 3)] + [(500, 20, 2)]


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


def papers_table(args):
    rows = []
    for n, q, qs in CASES:
        draws = [
            make_fused_regression(n, q=q, qs=qs, r1=2, r2=14, sigma=1, random_state=seed)[:2]
            for seed in range(args.draws)
        ]
        fits = [timed_fit(X, y, **PENALTIES, time_limit=args.seconds) for X, y in draws]
        rows.append(
            {
                "n": n,
                "q": q,
                "active": qs,
                "status": ", ".join(sorted({c.status for c, _ in fits})),
                "worst gap": f"{max(c.gap for c, _ in fits):.2%}",
                "without λq": f"{max(c.net_gap for c, _ in fits):.2%}",
                "worst time, s": max(seconds for _, seconds in fits),
            }
        )
    show(rows, 1)
    print(f"The plain MIP's gap on the last row: {plain_mip_gap(*draws[0], args.seconds):.1%}")


def distance_of_bcd(args):
    """How far descent alone ends above the proven lower bound, and so at most above the optimum."""
    rows = []
    for r2, q in product(range(100, 301, 50), (2, 3)):
        distances = []
        for seed in range(args.draws):
            X, y, _ = make_fused_regression(
                2000, q=q, qs=2, r1=2, r2=r2, sigma=1, random_state=seed
            )
            bcd = FusedLevelRegressor(**PENALTIES).fit(X, y).objective_
            proof = timed_fit(X, y, **PENALTIES, time_limit=args.seconds / 6, max_gap=1e-4)[0]
            distances.append([bcd / proof.objective - 1, bcd / proof.lower_bound - 1])
        found, proven = np.mean(distances, axis=0)
        figures = {"above the best found": f"{found:.3%}", "above the bound": f"{proven:.3%}"}
        rows.append({"r2": r2, "q": q, **figures})
    show(rows)


def real_tables(args):
    tasks = {name: described(args.data, name) for name in ("avocado", "king_county")}
    tasks |= {"bike": bike(args.data), "hotel_rates": dict(panel(args.data))["hotel_rates"]}
    rows = []
    for name, task in tasks.items():
        certificate, seconds = timed_fit(task.X, task.y)
        gaps = {"gap": f"{certificate.gap:.2%}", "without λq": f"{certificate.net_gap:.2%}"}
        rows.append({"table": name, "status": certificate.status, **gaps, "whole fit, s": seconds})
    show(rows, 1)


def time_limits(args):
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
                    "whole fit, s": seconds,
                    "status": certificate.status,
                    "gap": f"{certificate.gap:.2%}",
                }
            )
    show(rows, 1)


def main():
    parts = {
        "paper": papers_table,
        "bcd": distance_of_bcd,
        "real": real_tables,
        "limits": time_limits,
    }
    options = parser(__doc__, data=True)
    options.add_argument("--draws", type=int, default=3)
    options.add_argument("--seconds", type=float, default=60)
    options.add_argument("--only", nargs="+", choices=parts)
    args = options.parse_args()
    warnings.simplefilter("ignore")
    timed_fit(*make_fused_regression(100, q=3)[:2], **PENALTIES, time_limit=1)  # compile
    for name in args.only or parts:
        parts[name](args)


if __name__ == "__main__":
    main()
