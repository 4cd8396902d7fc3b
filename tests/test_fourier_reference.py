import numpy as np
import pytest
from reference import book_of, golden, model_of, wishart_of

import jaxlibor as jl


def error_per_annuity(case, method=None):
    value = jl.value(model_of(case, wishart_of(case)), book_of(case), method=method)
    return np.abs((value.price - np.array(case["outputs"]["price"])) / value.annuity).max()


@pytest.mark.parametrize("case", golden("wishart", "caplet", "receiver_swaption"))
def test_default_prices_match_the_reference(case):
    assert error_per_annuity(case) < (3e-7 if case["parameter_set"] == "curved2" else 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("case", golden("wishart", "caplet"))
def test_a_finer_rule_takes_caplets_to_twelve_places(case):
    assert error_per_annuity(case, jl.Fourier(nodes=128)) < 1e-12
