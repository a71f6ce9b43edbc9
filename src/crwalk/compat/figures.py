"""The figures that released rules declare as their outputs."""

FIGURES = (
    "training_time",
    "edge_dropout",
    "dropout_gap",
    "path_length",
    "context",
    "neighbours",
    "radius",
    "qualitative",
)
