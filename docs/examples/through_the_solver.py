import jax
import optax

import jaxsynth as js

mask = js.Mask(js.Beam(at=65), js.Sidelobes(guard=14, level_db=-22), js.Nulls(130, -60))
solver = js.Solver(js.linear_array(14), mask, maximize="directivity")


@jax.jit
@jax.value_and_grad
def loss(spacing):
    """The weights are the best for each spacing, and the gradient knows that they are."""
    return -solver(js.linear_array(14, spacing=spacing)).objective_db


with jax.enable_x64(True):
    spacing, optimizer = jax.numpy.float64(0.5), optax.adam(optax.cosine_decay_schedule(0.01, 40))
    state = optimizer.init(spacing)
    for _ in range(40):
        value, slope = loss(spacing)
        step, state = optimizer.update(slope, state)
        spacing += step

array = js.linear_array(14, spacing=float(spacing))
design = js.verify(array, solver(array).weights, mask)
print(f"{float(spacing):.3f} wavelengths give {design.report.figures['directivity_dbi']:.2f} dBi")
