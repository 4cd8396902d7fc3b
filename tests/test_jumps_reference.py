"""The pure-jump process against values computed elsewhere in high precision."""

import numpy as np
import pytest
from reference import assert_below, book_of, complex_of, golden, model_of

import jaxlibor as jl


def process_of(case):
    driver = case["driver"]
    jumps = jl.WishartJumps(driver["jump_dof"], driver["jump_scale"])
    return jl.JumpOU(driver["M"], driver["sigma0"], driver["intensity"], jumps)


@pytest.mark.parametrize("case", golden("jump_wishart", "phi_psi"))
def test_transform(case):
    phi, psi = process_of(case).exponents(case["inputs"]["t"], complex_of(case["inputs"]["u"]))
    np.testing.assert_allclose(phi, complex_of(case["outputs"]["phi"]), rtol=0, atol=1e-12)
    np.testing.assert_allclose(psi, complex_of(case["outputs"]["psi"]), rtol=0, atol=1e-12)


@pytest.mark.parametrize("case", golden("jump_wishart", "caplet"))
def test_caplets(case):
    result = jl.value(model_of(case, process_of(case)), book_of(case))
    assert_below(abs(result.price - np.array(case["outputs"]["price"])) / result.annuity, 1e-7)
