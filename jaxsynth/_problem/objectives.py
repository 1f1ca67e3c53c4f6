"""What a design is improved for, once it meets its mask."""

import enum


class Objective(enum.Enum):
    """The values are the words that a spec uses."""

    SIDELOBES = "sidelobes"
    DYNAMIC_RANGE = "dynamic_range"
    SMOOTHNESS = "smoothness"
    RIPPLE = "ripple"
    DIRECTIVITY = "directivity"
    EXTRA_LOSS = "extra_loss"

    @property
    def is_ratio(self) -> bool:
        """Whether it is a ratio of the weights' amplitudes, and not a figure of the pattern."""
        return self in (Objective.DYNAMIC_RANGE, Objective.SMOOTHNESS)


MINIMIZE = ("sidelobes", "dynamic_range", "smoothness", "ripple")
MAXIMIZE = ("directivity",)
