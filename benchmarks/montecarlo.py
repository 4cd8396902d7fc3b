"""Simulation with default settings beside Fourier, on every quote of the models fitted to each core set."""

import numpy as np

import calibrate
import jaxlibor as jl

from .common import MARKETS, begin, market


def main() -> None:
    begin()
    print(f"{'market':<18}{'quotes':>6}{'worst ATM stderr':>18}{'rms z':>8}{'worst z':>9}")
    for name in MARKETS:
        fit = calibrate.fit(market(name), model="smile")
        quotes = fit.market.quotes.query("status == 'fitted'")
        book = jl.Book([fit.market.trades[k] for k in quotes.index])
        value = jl.value(fit.model, book, method=jl.MonteCarlo())
        z = np.asarray((value.price - jl.price(fit.model, book)) / value.stderr)
        at_the_money = ((quotes["strike"] - quotes["forward"]).abs() < 1e-4).to_numpy()
        worst = np.max(np.asarray(value.stderr / value.price)[at_the_money])
        print(f"{name:<18}{len(z):>6}{worst:>18.2%}{np.sqrt(np.mean(z**2)):>8.2f}{np.abs(z).max():>9.2f}")


if __name__ == "__main__":
    main()
