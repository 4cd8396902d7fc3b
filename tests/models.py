"""Small models and books that many tests share, so that they share compiled programs too."""

import numpy as np

import jaxlibor as jl

TIMES = np.array([0.5, 1, 2, 3, 5, 7, 10.0])
ZEROS = np.array([0.021, 0.024, 0.027, 0.029, 0.032, 0.033, 0.034])
KNOTS = [0.0, 2.0, 7.0]
G = 0.02 * np.array([[[1.0, 0.3], [0.3, -0.5]], [[0.8, -0.2], [-0.2, -0.9]], [[1.1, 0.1], [0.1, -0.6]]])


def curve(basis=None, zeros=ZEROS):
    projection = None if basis is None else np.exp(-(zeros + basis) * TIMES)
    return jl.Curve(TIMES, np.exp(-zeros * TIMES), projection)


def wishart(**changes):
    parameters = {
        "M": [[-0.05, 0.02], [-0.01, -0.02]],
        "Q": [[0.16, 0.04], [-0.02, 0.12]],
        "kappa": 1.4,
        "sigma0": [[0.8, 0.2], [0.2, 0.5]],
    }
    return jl.Wishart(**parameters | changes)


def smile(process=None, on=None, G=G):
    loadings, clock = jl.SmileLoadings(KNOTS, G), jl.Clock([0.0, 1.0, 5.0], [1.0, 0.8, 0.5])
    return jl.LiborModel(process or wishart(), on or curve(), 10.0, loadings=loadings, clock=clock)


def mixed_trades():
    return [
        jl.Caplet(1.0, 1.25, 0.028),
        jl.Floorlet(2.1, 2.6, 0.02, backward_looking=True, notional=-2.0),
        jl.Cap(0.0, 2.0, 0.03, 0.5),
        jl.Swaption(2.0, 5.0, 0.04),
        jl.Swaption(0.7, 3.5, 0.025, payer=False, float_period=0.5),
    ]
