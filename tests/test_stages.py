"""Stages compose under every transformation, and each variant is one program."""

import jax
import jax.numpy as jnp
import numpy as np

from calibrate._runtime import pushed, stage, watching, with_jacobians

MATRIX = np.array([[1.0, 2.0, 0.5], [0.0, -1.0, 3.0]])
X = np.array([0.3, -0.2, 0.7])


def plain(table, x):
    return {"sines": jnp.sin(x[table]), "norm": x @ x}


def cubes(differentiate, x):
    return [MATRIX @ x**3], differentiate and [[MATRIX * 3 * x**2]]


staged = stage(plain)


def composed(x):
    return staged(np.array([1, 0, 1]), with_jacobians(cubes, x)[0])["sines"]


def expected(x):
    return plain(np.array([1, 0, 1]), MATRIX @ x**3)["sines"]


def test_stages_have_the_derivatives_of_the_plain_function():
    for transform in (jax.jacfwd, jax.jacrev, jax.hessian, jax.jit, lambda f: jax.jit(jax.jacrev(f))):
        np.testing.assert_allclose(transform(composed)(X), transform(expected)(X), atol=1e-13)
    batch = np.stack([X, 2 * X])
    np.testing.assert_allclose(jax.vmap(jax.jacrev(composed))(batch), jax.vmap(jax.jacrev(expected))(batch))


def test_another_point_or_number_of_directions_compiles_nothing():
    pushed(composed, X, np.eye(3))
    begun = []
    with watching(lambda done, count: begun.append(count)):
        slopes = pushed(composed, 2 * X, np.eye(3)[:2])
    assert not begun
    np.testing.assert_allclose(slopes.T, jax.jacfwd(expected)(2 * X)[:, :2])
