"""The Wishart affine Libor model of Da Fonseca, Gnoatto and Grasselli, as pure JAX functions."""

from . import _imported  # noqa: F401  First, so that it notes the time before any other file is read.
from ._future.values import path_times
from ._instruments.book import Book
from ._instruments.periods import Period
from ._instruments.trades.bounded_notes import CmsNote, RangeAccrual
from ._instruments.trades.caps import Cap, Caplet, Collar, DigitalCap, DigitalFloor, Floor, Floorlet
from ._instruments.trades.cms import CmsCap, CmsFloor, CmsSwap
from ._instruments.trades.notes import CallableNote
from ._instruments.trades.payoff import Payoff
from ._instruments.trades.swaps import CallableBond, CancellableSwap, Swap
from ._instruments.trades.swaptions import BermudanSwaption, Straddle, Strangle, Swaption
from ._model.analytics import forward_correlation, long_run_matrix, rate_vol_correlation
from ._model.clock import Clock
from ._model.curve import Curve
from ._model.kernel import KernelLoadings
from ._model.loadings import PaperLoadings, ShiftedLoadings, SmileLoadings
from ._model.model import LiborModel
from ._pricing.api import Valuation, price, value
from ._pricing.corrected import CorrectedFourier
from ._pricing.dense.method import DenseFourier
from ._pricing.edgeworth.series import Edgeworth
from ._pricing.exercise import ExerciseReport, exercise_report
from ._pricing.fft import FFT
from ._pricing.flat import flat_price, flat_vol
from ._pricing.fourier.integral import Fourier
from ._pricing.montecarlo import MonteCarlo
from ._pricing.volatility import bachelier_price, bachelier_vol, black_price, black_vol
from ._processes.blocks import Blocks
from ._processes.jump import JumpDiffusion, JumpOU
from ._processes.jump_laws import BetaJumps, BetaPrimeJumps, NoncentralWishartJumps, WishartJumps
from ._processes.varying import VaryingWishart
from ._processes.wishart import Wishart
from ._simulation.paths import Estimate, Paths, price_payoff, sample_states, simulate

__all__ = [
    "FFT",
    "BermudanSwaption",
    "BetaJumps",
    "BetaPrimeJumps",
    "Blocks",
    "Book",
    "CallableBond",
    "CallableNote",
    "CancellableSwap",
    "Cap",
    "Caplet",
    "Clock",
    "CmsCap",
    "CmsFloor",
    "CmsNote",
    "CmsSwap",
    "Collar",
    "CorrectedFourier",
    "Curve",
    "DenseFourier",
    "DigitalCap",
    "DigitalFloor",
    "Edgeworth",
    "Estimate",
    "ExerciseReport",
    "Floor",
    "Floorlet",
    "Fourier",
    "JumpDiffusion",
    "JumpOU",
    "KernelLoadings",
    "LiborModel",
    "MonteCarlo",
    "NoncentralWishartJumps",
    "PaperLoadings",
    "Paths",
    "Payoff",
    "Period",
    "RangeAccrual",
    "ShiftedLoadings",
    "SmileLoadings",
    "Straddle",
    "Strangle",
    "Swap",
    "Swaption",
    "Valuation",
    "VaryingWishart",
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
    "path_times",
    "price",
    "price_payoff",
    "rate_vol_correlation",
    "sample_states",
    "simulate",
    "value",
]
