"""The greatest directivity in one direction, whatever the sidelobes."""

from jaxsynth._analysis.verify import limited
from jaxsynth._methods.method import Method, Outcome, Settings, direct_outcome
from jaxsynth._methods.tapers import distributions as tapers
from jaxsynth._methods.tapers.method import pencil_direction
from jaxsynth._problem.objectives import Objective
from jaxsynth._problem.problem import Problem
from jaxsynth._runtime.tables import Real, Table, key


class DirectivityOptions(Table):
    loading: Real | None = key(None, "The price of the weights' power. 0.01 unless superdirective.")


def max_directivity_method(problem: Problem, settings: Settings) -> Outcome:
    view = problem.only_view("max_directivity")
    loading = settings.options.loading
    loading = (0.0 if problem.excitation.superdirective else 0.01) if loading is None else loading
    weights = tapers.max_directivity(
        view.array, pencil_direction(view, "max_directivity"), loading=loading
    )
    return direct_outcome(
        limited(problem, weights), "max_directivity", (Objective.DIRECTIVITY,), loading=loading
    )


METHOD = Method(max_directivity_method, DirectivityOptions, absolute=True)
