"""The transformation as a method: planned from the spec, and then tuned if that is asked for."""

from jaxsynth._methods.method import Method, Reasons, Run
from jaxsynth._methods.transformation.planning import TransformationOptions
from jaxsynth._methods.transformation.tuning import tuned_transformation


def _unused(run: Run) -> Reasons:
    options = run.options
    if run.problem.masks[0].beams[0].difference:
        yield (
            "taps most_taps preset powers coefficients prototype_count displaced ripple_db",
            "the array fixes a difference beam's H and prototype, so leave it out",
        )
        return
    yield "goal", "it is for a difference beam, so leave it out"
    if options.preset != "kim-elliott":
        yield "powers", 'they are Kim and Elliott\'s, so set preset = "kim-elliott"'
    if options.preset is not None:
        yield "coefficients taps most_taps", "preset gives H, so leave one of them out"
    if options.coefficients is not None:
        yield "taps most_taps", "coefficients gives H, so leave one of them out"
    if options.taps is not None:
        yield "most_taps", "taps gives H's size, so leave one of them out"
    if options.displaced == 0:
        yield "ripple_db", "no root is displaced, so raise displaced or leave it out"


METHOD = Method(tuned_transformation, TransformationOptions, _unused, iterates=True)
