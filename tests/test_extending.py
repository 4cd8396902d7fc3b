"""A process defined outside the package, from `jaxlibor.extend` alone. It is the one in docs/extending.md."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models import curve, wishart
from scipy import optimize, stats

import jaxlibor as jl
from jaxlibor.extend import ClosedFormProcess, Process


class Gamma(ClosedFormProcess):
    """Σ_t = Σ_0 + G_t · `size`, where G_t is gamma distributed with shape `rate` · t."""

    sigma0: jax.Array
    size: jax.Array
    rate: jax.Array

    def phi(self, t, u):
        return self.rate * t * jnp.log1p(jnp.trace(u @ self.size))

    def psi(self, t, u):
        return u

    def is_finite(self, t, u):
        return jnp.trace(u @ self.size) > -1

    def sample(self, key, t, sigma):
        return sigma + jax.random.gamma(key, self.rate * t) * self.size


RATE, SIZE = 4.0, np.array([[0.04, 0.01], [0.01, 0.02]])
PROCESS = Gamma(sigma0=jnp.eye(2), size=jnp.array(SIZE), rate=jnp.array(RATE))
MODEL = jl.LiborModel(PROCESS, curve(), 5.0)
BOOK = jl.Book([jl.Caplet(2.0, 2.5, 0.034), jl.Swaption(2.0, 3.0, 0.037)])


def caplet_in_closed_form(start, end, strike, horizon=5.0):
    """Each bond over the last is exp(aG) up to a factor, and under its measure G has the scale 1/(1 - a)."""
    discount = np.asarray(curve().discount([start, end, horizon]))

    def exponent(ratio):
        def excess(a):
            return 2 * a / np.trace(SIZE) - RATE * horizon * np.log1p(-a) - np.log(ratio)

        return optimize.brentq(excess, 0, 0.9, xtol=1e-15)

    a = np.array([exponent(ratio) for ratio in discount[:2] / discount[2]])
    flows = discount[:2] * [1, -(1 + strike * (end - start))]
    today = flows * (1 - a) ** (RATE * start)
    boundary = np.log(-today[1] / today[0]) / (a[0] - a[1])
    return flows @ stats.gamma.sf(boundary, RATE * start, scale=1 / (1 - a))


def test_a_new_process_prices_by_transform_and_by_simulation():
    exact, simulated = jl.price(MODEL, BOOK), jl.value(MODEL, BOOK, method=jl.MonteCarlo())
    assert exact[0] == pytest.approx(caplet_in_closed_form(2.0, 2.5, 0.034), rel=1e-5)
    assert np.all(np.abs(simulated.price - exact) < 4 * simulated.stderr)
    assert np.all(simulated.stderr < 0.02 * exact)


def test_a_new_process_simulates_paths_that_reprice_the_curve():
    times = [0.0, 1.0, 3.0]
    paths = jl.simulate(MODEL, times, paths=20_000)
    deflated = np.asarray(paths.discount * paths.bond(5.0))
    error = deflated.std(axis=0) / len(deflated) ** 0.5
    assert np.all(np.abs(deflated.mean(axis=0) - MODEL.curve.discount(5.0)) < 4 * error + 1e-12)


def test_a_sampler_has_no_derivative_unless_it_says_so():
    slope = jax.grad(lambda process: jl.sample_states(process, [1.0], paths=2).sum())(PROCESS)
    assert np.isnan(slope.rate)


def test_the_default_covariation_is_that_of_the_transform():
    A, B = np.array([[1.0, 0.3], [0.3, -0.5]]), np.array([[0.2, -0.4], [-0.4, 0.9]])
    default = jax.jit(Process.covariation)
    assert default(PROCESS, A, B) == pytest.approx(RATE * np.trace(A @ SIZE) * np.trace(B @ SIZE))
    assert default(wishart(), A, B) == pytest.approx(wishart().covariation(A, B))
