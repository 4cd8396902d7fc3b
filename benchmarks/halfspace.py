"""The error of taking a swaption's exercise region as a half-space, on the models fitted to each market."""

import jax
import numpy as np

import calibrate
import jaxlibor as jl

from .common import MARKETS, begin, market

SURVEY, CLOSE_LOOK, SUSPECTS = 2**14, 2**19, 12


def errors_bp(model: jl.LiborModel, trades: list[jl.Swaption], key: int, paths: int) -> np.ndarray:
    """The true normal volatility of each swaption less the half-space's, and its standard error."""
    book, method = jl.Book(trades), jl.CorrectedFourier(key=key, paths=paths)
    value = jl.value(model, book, method=method)
    prices = np.stack([jl.price(model, book, method=method.fourier), value.price, value.price + value.stderr])
    return 1e4 * np.diff(jax.vmap(lambda price: jl.flat_vol(model.curve, book, price))(prices), axis=0)


def row(name: str, fit: calibrate.Fit) -> str:
    """Survey every swaption, then draw afresh, with many more paths, for those that may be the worst."""
    quotes = fit.market.quotes.query("status == 'fitted' and instrument == 'swaption'")
    trades = [fit.market.trades[k] for k in quotes.index]
    error, stderr = errors_bp(fit.model, trades, 0, SURVEY)
    suspects = np.argsort(-(error + 2 * stderr))[:SUSPECTS]
    error[suspects], stderr[suspects] = errors_bp(fit.model, [trades[k] for k in suspects], 1, CLOSE_LOOK)
    worst = quotes.iloc[k := np.argmax(error)]
    place = f"{worst.expiry:g}Y×{worst.tenor:g}Y {1e4 * (worst.strike - worst.forward):+.0f} bp"
    return (
        f"{name:<24}{len(error):>6}{np.sqrt(np.mean(error**2)):>9.3f}{error[k]:>9.3f} ± {stderr[k]:.3f}"
        f"{np.sum(error > 0.1):>10}   {place}"
    )


def main() -> None:
    begin()
    print("Half-space error, in bp of normal volatility")
    print(f"{'fit':<24}{'quotes':>6}{'rms':>9}{'worst':>9}{'':8}{'over 0.1':>10}   where")
    for name in MARKETS:
        for label, core in (("core", True), ("whole", False)):
            print(row(f"{name} {label}", calibrate.fit(market(name, core), model="smile")), flush=True)


if __name__ == "__main__":
    main()
