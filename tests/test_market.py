"""Quotes become the right trades and normal volatilities, and bad ones are refused with their place."""

import json
import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from desk import HEADER, PLAIN, content, flat_curve, quotes, read, refusal, write
from reference import MARKETS, SHARED, needs_shared

import jaxlibor as jl
from calibrate._errors import InputError
from calibrate._market import Conventions
from calibrate._readers import example_market, read_market, write_example
from calibrate._readers.tables import limits

GOOD = "swaption,1Y,5Y,ATM,normal,0.0085,"


def discount(t):
    return np.exp(-0.03 * np.asarray(t))


def test_forward_and_annuity_are_those_of_the_curve(tmp_path):
    table = read(
        tmp_path, quotes("swaption,2Y,5Y,ATM+50bp,normal,0.0085,", "cap,,2Y,ATM,normal,0.009,")
    ).quotes
    annuity = discount([3, 4, 5, 6, 7]).sum()
    forward = (discount(2) - discount(7)) / annuity
    np.testing.assert_allclose(table.annuity, [annuity, discount(np.arange(0.5, 2.1, 0.25)).sum() / 4], 1e-13)
    np.testing.assert_allclose(table.strike, [forward + 0.005, 4 * np.expm1(0.03 / 4)], 1e-12)
    assert table.label.tolist() == ["swaption 2Y 5Y ATM+50bp", "cap 2Y ATM"]
    assert table[["expiry", "tenor", "maturity"]].to_numpy().tolist() == [[2, 5, 7], [2, 2, 2]]


@pytest.mark.parametrize(("backward", "count"), [(True, 4), (False, 3)])
def test_a_one_year_cap_has_four_caplets_on_sofr_and_three_on_ibor(tmp_path, backward, count):
    market = read(tmp_path, quotes("cap,,1Y,ATM,normal,0.01,"), backward_looking=backward)
    assert len(market.trades[0].periods()) == count


def test_a_rows_period_overrides_the_markets(tmp_path):
    text = HEADER + ",period\ncap,,2Y,ATM,normal,0.01,,3M\ncap,,3Y,ATM,normal,0.01,,\n"
    assert [len(cap.periods()) for cap in read(tmp_path, text, period="6M").trades] == [7, 5]


@pytest.mark.parametrize(("setting", "time"), [("decaying", 1 + 0.25 / 3), ("end", 1.25)])
def test_backward_looking_volatility_is_quoted_on_the_markets_time(tmp_path, setting, time):
    premium = 0.25 * discount(1.25) * 0.01 * np.sqrt(time / (2 * np.pi))
    text = quotes(f"caplet,1Y,3M,ATM,premium,{premium:.17f},")
    market = read(tmp_path, text, backward_looking=True, vol_time=setting)
    assert market.quotes.vol[0] == pytest.approx(0.01, rel=1e-10)


@pytest.mark.parametrize(("kind", "vol", "shift"), [("black", 0.3, 0.0), ("shifted_black", 0.2, 0.02)])
@pytest.mark.parametrize("strike", [0.01, 0.03, 0.07])
def test_black_quotes_convert_as_quantlib_converts_them(tmp_path, kind, vol, shift, strike):
    row = read(tmp_path, quotes(f"swaption,4Y,5Y,{strike},{kind},{vol},{shift or ''}")).quotes.iloc[0]
    side = ql.Option.Call if strike > row.forward else ql.Option.Put
    price = ql.blackFormula(side, strike, row.forward, 2 * vol, 1.0, shift)
    assert row.vol == pytest.approx(
        ql.bachelierBlackFormulaImpliedVol(side, strike, row.forward, 4, price), 1e-9
    )


def test_cap_conversions_agree_with_the_models_own_formulas_on_two_curves(tmp_path):
    curve = "time,discount,projection\n1,1.004,1.001\n5,0.99,0.96\n20,0.8,0.7\n"
    rows = [f"cap,,{t}Y,{k},shifted_black,0.18,0.03" for t in (2, 7, 20) for k in ("-0.01", "ATM", "0.03")]
    market = read(tmp_path, quotes(*rows), curve)
    book = jl.Book(market.trades)
    black = jl.flat_price(market.curve, book, 0.18, shift=0.03)
    np.testing.assert_allclose(market.quotes.vol, jl.flat_vol(market.curve, book, black), rtol=1e-8)


@pytest.mark.parametrize("quote", ["normal,0.009,", "black,0.3,", "shifted_black,0.2,0.01"])
def test_cap_and_floor_at_the_atm_strike_are_worth_the_same_whatever_the_quote_type(tmp_path, quote):
    market = read(tmp_path, quotes(f"cap,,5Y,ATM,{quote}"), "time,discount\n1,0.99\n3,0.93\n5,0.84\n")
    strike, vol = market.quotes.strike[0], market.quotes.vol[0]
    cap, floor = jl.flat_price(market.curve, jl.Book([jl.Cap(0, 5, strike), jl.Floor(0, 5, strike)]), vol)
    assert abs(cap - floor) < 1e-15


@pytest.mark.parametrize("kind", ["premium", "forward_premium"])
@pytest.mark.parametrize(
    ("name", "sides"), [("swaption", [1]), ("payer", [1]), ("receiver", [-1]), ("straddle", [1, -1])]
)
def test_premiums_give_back_the_volatility_that_made_them(tmp_path, kind, name, sides):
    annuity = discount([3, 4, 5]).sum()
    forward = (discount(2) - discount(5)) / annuity
    price = sum(ql.bachelierBlackFormula(side, 0.035, forward, 0.008 * 2**0.5, annuity) for side in sides)
    price /= discount(2) if kind == "forward_premium" else 1
    market = read(tmp_path, quotes(f"{name},2Y,3Y,3.5%,{kind},{1e4 * price:.12f}bp,"))
    assert market.quotes.vol[0] == pytest.approx(0.008, rel=1e-10)
    assert market.quotes.instrument[0] == "swaption"


def test_every_quote_left_out_says_why(tmp_path):
    rows = {
        GOOD + ",": "fitted",
        "caplet,3M,3M,0.08,normal,0.005,,": "no_vega",
        "payer,3M,1Y,0.2,premium,0,,": "no_vega",
        "swaption,30Y,30Y,ATM,normal,0.006,,": "past_curve",
        "swaption,2Y,5Y,ATM,normal,,,": "no_quote",
        "cap,,3M,ATM,normal,0.01,,": "no_option",
        "payer,12M,5Y,ATM,normal,85bp,,": "duplicate",
        "swaption,3Y,5Y,ATM,normal,0.0085,,0": "zero_weight",
        "swaption,4Y,5Y,ATM,normal,900bp,,": "fitted",
    }
    market = read(tmp_path, "\n".join([HEADER + ",weight", *rows]))
    assert market.quotes.status.tolist() == list(rows.values())
    assert len(market.rows) == len(market.trades) == len(rows)
    for row, status in [(5, "past_curve"), (6, "no_quote"), (7, "no_option"), (8, "duplicate")]:
        assert any(f"row {row}:" in warning and status in warning for warning in market.warnings)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("swaption,2Y,5Y,ATM,normal,0.20,", ["0.2", "units"]),
        ("swaption,2Y,5Y,ATM,normal,85,", ["85", '"unit"']),
        ("swaption,2Y,5Y,ATM,normal,0.0085bp,", ["units"]),
        ("swaption,2Y,5Y,ATM,black,25,", ["25", "units"]),
        ("swaption,2Y,5Y,ATM,black,0.0085,", ["0.85%", "type"]),
        ("swaption,2Y,5Y,ATM,normal,-0.01,", ["positive", "-0.01"]),
        ("swaption,2Y,5Y,-0.005,black,0.3,", ["shift above 0.5000%"]),
        ("swaption,2Y,5Y,ATM,shifted_black,0.3,", ["shift"]),
        ("swaption,2Y,5Y,ATM,shifted_black,0.3,2", ["shift", "200%"]),
        ("swaption,2Y,5Y,0.01,premium,0.001,", ["below the intrinsic value"]),
        ("swaption,2Y,5Y,ATM,premium,0.9,", ["unit"]),
        ("cap,,5Y,ATM,forward_premium,0.01,", ["forward premium"]),
        ("swaption,2Y,5Y,2.5,normal,0.01,", ["'2.5'", "2.5%"]),
        ("swaption,2Y,5Y,ATM+50,normal,0.01,", ["50bp"]),
        ("swaption,2Y,5Y,,normal,0.01,", ["strike is empty"]),
        *((f"swaption,2Y,5Y,ATM,normal,{bad},", [repr(bad), "not a number"]) for bad in ("x", "nan", "inf")),
        ("swaption,2Y,5Y,ATM,normal,#REF!,", ["#REF!"]),
        ("swaption,2Y,5Y,ATM,normal,1e999,", ["1e999"]),
        ("swaption,2Y,5Y,ATM,normal,85¹bp,", ["not a number"]),
        ("swaption,2Y,5Y,ATM,sabr,0.01,", ["'sabr'", "normal"]),
        ("swap,2Y,5Y,ATM,normal,0.01,", ["'swap'", "swaption"]),
        ("swaption,,5Y,ATM,normal,0.01,", ["expiry is empty"]),
        ("swaption,-1Y,5Y,ATM,normal,0.01,", ["negative"]),
        ("swaption,2Y,0Y,ATM,normal,0.01,", ["tenor must be positive"]),
        ("swaption,2Y,5Q,ATM,normal,0.01,", ["'5Q'"]),
        ("swaption,5Y10Y,5Y,ATM,normal,0.01,", ["'5Y10Y'"]),
        ("swaption,2Y,900Y,ATM,normal,0.01,", ["limit is 150"]),
        ("cap,5Y,3M,ATM,normal,0.01,", ["expiry", "empty"]),
        ("swaption,1Y,5Y,ATM,normal,0.009,", ["row 2", '"duplicates"']),
        ("swaption,2Y,5Y,0,025,normal,0,0085,", ["separator"]),
        ('swaption,"2Y,5Y,ATM,normal,0.01,\n' + GOOD, ["quotation mark"]),
    ],
)
def test_a_bad_row_is_named_with_its_cause(tmp_path, row, words):
    message = refusal(tmp_path, quotes(GOOD, row))
    assert "quotes.csv, row 3" in message
    assert all(word in message for word in words), message


def test_black_quotes_on_negative_forwards_name_the_shift_they_need(tmp_path):
    message = refusal(tmp_path, quotes("cap,,5Y,0.01,black,0.5,"), flat_curve(-0.005))
    assert "row 2" in message
    assert "shift above 0.4997%" in message


@pytest.mark.parametrize(("keep", "status"), [("first", "fitted"), ("last", "duplicate")])
def test_the_duplicates_setting_settles_a_conflict(tmp_path, keep, status):
    market = read(tmp_path, quotes(GOOD, "swaption,1Y,5Y,ATM,normal,0.009,"), duplicates=keep)
    assert market.quotes.status[0] == status
    assert sorted(market.quotes.status) == ["duplicate", "fitted"]


@pytest.mark.parametrize("column", ["instrument", "expiry", "tenor", "strike", "quote_type", "quote"])
def test_a_missing_column_is_named(tmp_path, column):
    i = HEADER.split(",").index(column)
    rows = [line.split(",") for line in (HEADER, "cap,,2Y,0.03,normal,0.01,", GOOD)]
    message = refusal(tmp_path, "\n".join(",".join(row[:i] + row[i + 1 :]) for row in rows))
    assert "quotes.csv, row" in message
    assert column in message.split("quotes.csv")[1]


@pytest.mark.parametrize("name", ["market.json", "curve.csv", "quotes.csv"])
def test_a_missing_or_empty_file_is_named(tmp_path, name):
    assert f"{name}: no such file" in refusal(tmp_path, quotes(GOOD), files={name: None})
    assert f"{name}: the file is empty" in refusal(tmp_path, quotes(GOOD), files={name: ""})


def test_a_market_must_be_a_folder_with_something_to_fit(tmp_path):
    with pytest.raises(InputError, match="no such folder"):
        read_market(tmp_path / "absent")
    assert "no quotes" in refusal(tmp_path, quotes())
    assert "1 past_curve" in refusal(tmp_path, quotes("cap,,50Y,ATM,normal,0.01,"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"period": None}, '"period" is missing'),
        ({"backward_looking": None, "index": "SOFR"}, '"backward_looking" is missing'),
        ({"backward_looking": "perhaps"}, "'perhaps'"),
        ({"period": 3}, "4W to 1Y"),
        ({"period": ["3M"]}, "must be text"),
        ({"calender": "TARGET"}, 'did you mean "calendar"'),
        ({"calendar": "TARGET"}, '"day_count"'),
        ({"day_count": "Act/360"}, 'needs a "calendar"'),
        ({"preset": "SOFR"}, "contradicts"),
        ({"preset": "LIBOR"}, "SONIA"),
        ({"preset": "Euribor", "calendar": "Atlantis"}, "'Atlantis'"),
        ({"preset": "Euribor", "date": None}, '"date"'),
        ({"date": "03/04/2024"}, '"day_first"'),
        ({"date": "2024-02-30"}, "not a date"),
        ({"quotes": [{"sheet": "a"}]}, '"file"'),
        ({"quotes": [{"file": "quotes.csv", "colour": "red"}]}, "'colour'"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, settings, words):
    message = refusal(tmp_path, files={"quotes.csv": quotes(GOOD)}, **settings)
    assert "market.json" in message
    assert words in message


def test_damaged_json_is_refused_with_its_line(tmp_path):
    for text, words in [('{\n"period": 3M}', "line 2"), ("[]", "object"), ('{"a": 1, "a": 2}', "twice")]:
        assert words in refusal(tmp_path, quotes(GOOD), files={"market.json": text})


def test_conventions_survive_json_and_say_when_there_is_no_calendar():
    plain, real = (Conventions.from_json(data) for data in (PLAIN, {"date": "19 Mar 2024", "preset": "sofr"}))
    for conventions in (plain, real):
        assert Conventions.from_json(json.loads(json.dumps(conventions.to_json()))) == conventions
    assert "exactly a quarter" in plain.describe()
    assert "Act/360" in real.describe()
    assert Conventions.from_json(PLAIN | {"index": "SOFR"}).calendar is None


@pytest.mark.parametrize(
    ("limit", "value", "words"),
    [("FILE_BYTES", 400, "larger than"), ("ROWS", 15, "more rows"), ("QUOTES", 5, "limit of 5")],
)
def test_limits_are_enforced(tmp_path, monkeypatch, limit, value, words):
    monkeypatch.setattr(limits, limit, value)
    assert words in refusal(tmp_path, quotes(*[GOOD] * 20))


def test_the_rows_with_a_fits_results_read_back_as_the_same_market(tmp_path):
    text = "Product;Expiry;Tenor;Strike (%);Vol Type;Vol (bp);Desk\nCap;;5 yr;2,5;Normal;85,5;A\n"
    market = read(tmp_path, text + "Payer;1Y6M;5y;30;Normal;900;B\nSwaption;2Y;5Y;ATM-0,5;Normal;;C\n")
    assert market.rows.iloc[0].tolist() == ["cap", "", "5Y", "0.025", "normal", "0.00855", "", "A"]
    market.rows.assign(status="fitted", market_vol_bp=1, model_vol_bp=2, error_bp=1).to_csv(
        tmp_path / "fit.csv", index=False
    )
    again = read_market(tmp_path, quotes=tmp_path / "fit.csv")
    assert again.rows.equals(market.rows)
    assert again.quotes.drop(columns="place").equals(market.quotes.drop(columns="place"))


def test_the_example_is_synthetic_smiling_and_the_same_as_its_folder(tmp_path):
    market = example_market()
    assert "synthetic" in market.name
    assert set(market.quotes.status) == {"fitted"}
    assert set(market.quotes.instrument) == {"cap", "swaption"}
    assert not market.warnings
    smile = market.quotes.query("instrument == 'swaption' and expiry == 5 and tenor == 5")
    assert np.all(np.diff(np.diff(smile.vol) / np.diff(smile.strike)) > 0)
    assert content(read_market(write_example(tmp_path))) == content(market)
    assert content(pickle.loads(pickle.dumps(market))) == content(market)


def test_frames_and_a_curve_make_a_market_with_no_folder(tmp_path):
    market = read(tmp_path, quotes(GOOD, "cap,,5Y,0.03,black,0.3,"))
    frame = pd.read_csv(tmp_path / "quotes.csv")
    for curve in (market.curve, pd.read_csv(tmp_path / "curve.csv", dtype=str)):
        assert content(read_market(quotes=frame, curve=curve, conventions=PLAIN)) == content(market)
    assert len(read_market(tmp_path, quotes=frame[:1]).trades) == 1


def test_a_market_shows_itself_with_its_text_escaped(tmp_path):
    market = read(
        tmp_path / "<b>", quotes(GOOD, "swaption,1Y,5Y,ATM+50bp,normal,0.0095,", "cap,,5Y,ATM,normal,0.01,")
    )
    assert "&lt;b&gt;" in market._repr_html_()
    curves, vols = market.plot().axes
    np.testing.assert_allclose(curves.lines[0].get_ydata(), 3)
    np.testing.assert_allclose([line.get_ydata()[0] for line in vols.lines], [100, 85])


def test_reading_compiles_nothing(tmp_path):
    rows = ["cap,,7Y,ATM,black,0.3,", "payer,1Y,9Y,0.04,premium,0.01,"]
    events = []
    jax.monitoring.register_event_duration_secs_listener(listen := lambda name, *_, **__: events.append(name))
    try:
        read(
            tmp_path, quotes(*rows), "instrument,tenor,rate\ndeposit,3M,0.03\nswap,3Y,0.03\nswap,11Y,0.035\n"
        )
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not [name for name in events if "compile" in name]


def test_extras_are_imported_only_when_needed_and_named_when_missing(tmp_path):
    plain, real = write(tmp_path / "a", quotes(GOOD)), write(tmp_path / "b", quotes(GOOD), preset="Euribor")
    script = (
        "import sys, jax; jax.config.update('jax_enable_x64', True)\n"
        "sys.modules.update(QuantLib=None, openpyxl=None, distributed=None)\n"
        "from calibrate._readers import read_market\n"
        "print(len(read_market(sys.argv[1]).trades)); read_market(sys.argv[2])"
    )
    result = subprocess.run([sys.executable, "-c", script, plain, real], capture_output=True, text=True)
    assert result.stdout == "1\n"
    assert "pip install QuantLib" in result.stderr.splitlines()[-1]


@needs_shared
@pytest.mark.parametrize("name", MARKETS)
def test_real_markets_lose_no_quote(name):
    folder = SHARED / "markets" / name
    market = read_market(folder)
    assert market.rows.to_csv(index=False, lineterminator="\n") == (folder / "quotes.csv").read_text()
    assert set(market.quotes.status) == {"fitted", "no_vega"}
    assert not market.warnings
