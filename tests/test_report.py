import dataclasses
import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reports import IDS, explanation_page, risk, risk_page

import calibrate
import jaxlibor as jl
from calibrate._batch import report as batch
from calibrate._labels import years
from calibrate._market import Portfolio
from calibrate._report.calibration import _panels
from calibrate._report.page import heat_map
from calibrate._report.risk import in_brief
from calibrate._risk.terms import terms_table


@pytest.mark.parametrize(
    ("t", "label"), [(0, "0Y"), (7 / 365, "7D"), (0.25, "3M"), (1.5, "18M"), (8.5, "8Y6M"), (30.003, "30Y")]
)
def test_times_are_named_as_a_desk_says_them(t, label):
    assert years(t) == label


def swaptions(offsets_by_expiry):
    rows = [
        ("swaption", expiry, 5.0, 0.03 + 1e-4 * offset, offset, "fitted")
        for expiry, offsets in offsets_by_expiry.items()
        for offset in offsets
    ]
    return pd.DataFrame(rows, columns=["instrument", "expiry", "tenor", "strike", "offset", "status"])


def test_a_term_structure_includes_the_smiles_at_the_money_points():
    panels = {title: points for title, points, *_ in _panels(swaptions({1: [-50, 0, 50], 2: [0], 3: [0]}))}
    assert list(panels["swaption 1Y × 5Y"]["offset"]) == [-50, 0, 50]
    assert list(panels["swaptions on 5Y"]["expiry"]) == [1, 2, 3]


def test_a_market_of_smiles_alone_has_no_term_structure():
    panels = _panels(swaptions({1: [-50, 0, 50], 2: [-50, 0, 50]}))
    assert [title for title, *_ in panels] == ["swaption 1Y × 5Y", "swaption 2Y × 5Y"]


def test_a_fit_shows_its_errors_and_its_smiles_in_a_notebook():
    fit = calibrate.load(Path(__file__).parent / "fixtures/format_1")
    assert "RMSE 0.503 bp" in fit._repr_html_()
    assert "<td>swaption</td>" in fit._repr_html_()
    model, market, _ = fit.plot().axes[0].lines
    np.testing.assert_allclose(model.get_ydata(), market.get_ydata(), atol=3)


def heading(page):
    return page.split("<header>")[1].split("</header>")[0]


def cells(row):
    return re.findall(r"<t[dh][^>]*>([^<]*)</t[dh]>", row)


def number(text):
    return float(text.replace(",", "") or 0)


def test_a_risk_report_is_headed_by_the_date_of_its_curve_and_not_of_its_fit():
    later = dataclasses.replace(risk()._conventions, currency="EUR", date="2025-02-03")
    top = heading(risk_page(dataclasses.replace(risk(), _conventions=later)))
    assert "EUR" in top
    assert "2025-02-03" in top


def test_a_batch_report_is_headed_by_its_currencies_and_dates():
    summary = pd.DataFrame({"market": ["a", "b", "c"], "status": "failed", "rmse_bp": np.nan})
    dates = [datetime.date(2025, 3, 4), None, datetime.date(2025, 1, 2)]
    labels = pd.DataFrame({"series": ["USD SOFR", "", "EUR"], "date": dates})
    page = batch.report(summary, labels, pd.DataFrame(index=range(3)), chain=False)
    assert "EUR, USD SOFR · 2025-01-02 to 2025-03-04" in heading(page)


def test_the_second_delta_is_shown_once_below_everything_else():
    page, totals = risk_page(risk()), risk().trades[["delta", "delta_parameters_held"]].sum()
    first, second = (f"{total:,.0f}" for total in totals)
    assert first in page.split('id="largest"')[0]
    assert page.count(second) == 1
    assert "parameters held" not in page[: page.rindex("<h2>")]


def test_the_terminal_has_one_delta():
    totals, books, *_ = in_brief(risk(), most_books=1)
    assert list(totals) == ["price", "delta", "gamma", "vega", "correlation", "theta"]
    assert number(totals["delta"][0]) == round(risk().delta.to_numpy().sum())
    assert books.filter(like="delta").shape == (1, 1)


def test_correlation_risk_that_is_only_rounding_is_not_shown():
    trades = risk().trades.assign(correlation=1e-10 * risk().trades["correlation"])
    page = risk_page(dataclasses.replace(risk(), trades=trades, correlation=1e-10 * risk().correlation))
    assert "correlation" not in page.lower()


def test_the_report_of_a_bare_model_says_that_its_delta_holds_the_parameters():
    lacking = dict.fromkeys(["fit", "vega", "correlation", "hedges", "hedged"])
    trades = risk().trades.assign(vega=np.nan, correlation=np.nan)
    page = risk_page(dataclasses.replace(risk(), trades=trades, marks=False, **lacking))
    assert "its parameters are held" in page
    assert "vega" not in page.lower()


def test_the_largest_buckets_are_chosen_by_size_whatever_their_sign():
    delta = 0 * risk().delta
    delta.iloc[0, :3] = 5.0, -70.0, 30.0
    table = risk_page(dataclasses.replace(risk(), delta=delta)).split("Largest delta")[1].split("</table>")[0]
    assert cells(table)[::2] == list(delta.columns[[1, 2, 0]])


def test_the_vega_grids_add_up_across_down_and_to_the_headline():
    corners = {}
    for title, table in re.findall(r"<caption>(\w+ by \w+)</caption>(.*?)</table>", risk_page(risk()), re.S):
        grid = np.array([list(map(number, cells(row)[1:])) for row in table.split("<tr>")[2:]])
        np.testing.assert_allclose(grid[:, :-1].sum(axis=1), grid[:, -1], atol=5)
        np.testing.assert_allclose(grid[:-1].sum(axis=0), grid[-1], atol=5)
        corners[title] = grid[-1, -1]
    by_strike = sum(total for title, total in corners.items() if title.endswith("strike"))
    assert by_strike == pytest.approx(risk().trades["vega"].sum(), abs=2)


def test_a_hedge_is_shown_with_its_terms():
    table = risk_page(risk()).split("Notionals to hold")[1].split("</table>")[0]
    assert cells(table.split("<tr>")[2])[:6] == ["H", "payer", "2.00", "9.00", "4.125%", "-5,000,000"]


def test_a_heat_map_is_red_below_zero():
    ((_, shaded, _),) = heat_map("", pd.DataFrame([[-1.0, 1.0]]), ".0f")["rows"]
    loss, gain = ([int(part) for part in re.findall(r"\d+", colour)[:3]] for _, colour in shaded)
    assert (np.argmax(loss), np.argmax(gain)) == (0, 2)


def test_a_cms_trade_ends_at_its_last_coupon_and_not_with_the_swap_that_sets_it():
    held = Portfolio(["x"], [jl.CmsFloor(1.0, 3.0, 0.001, less_tenor=2.0)], [""], ["cms_spread_floor"])
    assert list(terms_table(held).loc["x", ["start", "end", "details"]]) == [1.0, 3.0, "on 10Y less 2Y"]


def test_the_pages_keep_text_as_text_and_fetch_nothing():
    for page in (risk_page(risk()), explanation_page()):
        assert "&lt;b&gt;short" in page
        assert "<b>short" not in page
        assert not re.search(r'(src|href)="(?!data:)|url\(|@import', page)


def test_the_greeks_leave_out_only_what_is_negligible_for_its_own_trade_and_measure(tmp_path):
    vega = 0 * risk().vega
    vega.iloc[0, :4] = 1e6, -1e6, 1.9, -2.1
    vega.iloc[1, :2] = 1e-9, 1e-16
    vega.iloc[2, :4] = np.nan, np.inf, 1.0, 1e-7
    (result := dataclasses.replace(risk(), vega=vega)).save(tmp_path)
    written = pd.read_csv(tmp_path / "greeks.csv", converters={"value": float}).fillna({"bucket": ""})
    kept = written[written["measure"] == "vega"]
    np.testing.assert_array_equal(kept["value"], [1e6, -1e6, -2.1, 1e-9, np.nan, np.inf, 1.0])
    assert list(kept["bucket"]) == list(vega.columns[[0, 1, 3, 0, 0, 1, 2]])
    # Every gamma is zero, as is one price.
    assert list(written["measure"].value_counts()[["price", "gamma", "theta"]]) == [len(IDS)] * 3
    assert written["id"][0] == "'=1+1"
    pd.testing.assert_frame_equal(written.replace({"id": {"'=1+1": "=1+1"}}), result.greeks, check_exact=True)
