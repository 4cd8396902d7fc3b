"""The Wishart affine Libor model of Da Fonseca, Gnoatto and Grasselli, as pure JAX functions."""

from ._analytics import forward_correlation, long_run_matrix, rate_vol_correlation
from ._book import Book
from ._clock import Clock
from ._curve import Curve
from ._flat import flat_price, flat_vol
from ._instruments import BermudanSwaption, Cap, Caplet, Floor, Floorlet, Period, Swaption
from ._loadings import PaperLoadings, ShiftedLoadings, SmileLoadings
from ._model import LiborModel
from ._pricing.api import Valuation, price, value
from ._pricing.bermudan_report import ExerciseReport, exercise_report
from ._pricing.corrected import CorrectedFourier
from ._pricing.edgeworth import Edgeworth
from ._pricing.fft import FFT
from ._pricing.fourier import Fourier
from ._pricing.montecarlo import MonteCarlo
from ._processes.jump import JumpDiffusion, JumpOU
from ._processes.jump_laws import BetaJumps, BetaPrimeJumps, NoncentralWishartJumps, WishartJumps
from ._processes.wishart import Wishart
from ._simulation.paths import Estimate, Paths, price_payoff, sample_states, simulate
from ._volatility import bachelier_price, bachelier_vol, black_price, black_vol

__all__ = [
    "FFT",
    "BermudanSwaption",
    "BetaJumps",
    "BetaPrimeJumps",
    "Book",
    "Cap",
    "Caplet",
    "Clock",
    "CorrectedFourier",
    "Curve",
    "Edgeworth",
    "Estimate",
    "ExerciseReport",
    "Floor",
    "Floorlet",
    "Fourier",
    "JumpDiffusion",
    "JumpOU",
    "LiborModel",
    "MonteCarlo",
    "NoncentralWishartJumps",
    "PaperLoadings",
    "Paths",
    "Period",
    "ShiftedLoadings",
    "SmileLoadings",
    "Swaption",
    "Valuation",
    "Wishart",
    "WishartJumps",
    "bachelier_price",
    "bachelier_vol",
    "black_price",
    "black_vol",
    "exercise_report",
    "flat_price",
    "flat_vol",
    "forward_correlation",
    "long_run_matrix",
    "price",
    "price_payoff",
    "rate_vol_correlation",
    "sample_states",
    "simulate",
    "value",
]
