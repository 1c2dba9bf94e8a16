"""Draw accuracy.png from the first table of scores in docs/benchmarks/random-splits.md."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

DOCS = Path(__file__).parents[1] / "docs/benchmarks"
PEERS = {"CatBoost": "o", "LightGBM native": "s", "TargetEncoder": "^"}
LIMIT = 0.12  # larger leads are drawn at the edge


def scores():
    text = (DOCS / "random-splits.md").read_text("utf-8")
    lines = text[text.index("| table |") :].partition("\n\n")[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return pd.DataFrame(rows, columns=header).set_index("table").astype(float)


def main():
    table = scores()
    lead = table[list(PEERS)].rsub(table.for_boosting, axis=0)
    lead = lead.loc[lead.min(axis=1).sort_values().index].clip(upper=LIMIT)
    figure, axes = plt.subplots(figsize=(7.5, 6.5), layout="constrained")
    axes.axvspan(-0.03, 0, color="0.93")
    axes.axvline(0, color="0.3", linewidth=1)
    for peer, marker in PEERS.items():
        axes.plot(lead[peer], lead.index, marker, label=peer, alpha=0.85)
    axes.set_xlim(-0.03, LIMIT + 0.004)
    axes.set_xlabel(f"test score of for_boosting() minus the peer's (cut off at {LIMIT})")
    axes.grid(axis="y", color="0.85", linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(DOCS / "accuracy.png", dpi=110)


if __name__ == "__main__":
    main()
