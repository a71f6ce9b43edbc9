"""A figure of our own, from the rows of scores.csv."""

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure


def margins(scores: pd.DataFrame, methods: list[str], against: str = "main") -> Figure:
    """How far each method is from another one, on each DAVIS video."""
    final = scores.query("benchmark == 'davis' and variant == 'final' and metric == 'J&F-Mean'")
    by_video = 100 * final.pivot_table("value", index="video", columns="method")
    differences = by_video[methods].sub(by_video[against], axis=0)
    labels = final.groupby("method")["label"].first()

    figure = Figure((6, 3), layout="constrained")
    axes = figure.subplots()
    sns.swarmplot(differences.rename(columns=labels), orient="h", ax=axes)
    axes.axvline(0, color="0.4", linewidth=1)
    axes.set(xlabel=f"J&F of each video, minus that of {labels[against]}", ylabel="")
    return figure
