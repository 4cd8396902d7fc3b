"""Rows of a trades file become the trades that they describe, or are refused by name."""

import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from desk import PLAIN, workbook

import jaxlibor as jl
from calibrate._errors import InputError
from calibrate._market import Conventions
from calibrate._readers import read_correlations, read_trades
from calibrate._readers.tables import limits

HEADER = "id,instrument,expiry,tenor,strike,notional"


@pytest.fixture
def read(tmp_path):
    def portfolio(text, fixings=None, curve=None, **settings):
        (tmp_path / "trades.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        if fixings is not None:
            (tmp_path / "fixings.csv").write_text(fixings)
        curve, conventions = (
            curve or jl.Curve([30.0], [np.exp(-0.9)]),
            Conventions.from_json(PLAIN | settings),
        )
        return read_trades(
            tmp_path / "trades.csv", conventions, curve, fixings=fixings and tmp_path / "fixings.csv"
        )

    return portfolio


def test_each_instrument_has_its_terms(read):
    rows = {
        "a,caplet,1Y,3M,0.03,1": jl.Caplet(1, 1.25, 0.03),
        "b,floorlet,1Y,,3%,-2": jl.Floorlet(1, 1.25, 0.03, notional=-2),
        "c,cap,,5Y,0.03,1": jl.Cap(0, 5, 0.03),
        "d,floor,2Y,5Y,-25bp,0": jl.Floor(2, 7, -0.0025, notional=0),
        "#5,payer,18M,10Y,0.03,1": jl.Swaption(1.5, 10, 0.03),
        "007,Receiver Swaption,1,2,0.03,1": jl.Swaption(1, 2, 0.03, payer=False),
        "total,bermudan_payer,1Y,9Y,0.03,1": jl.BermudanSwaption(1, 9, 0.03),
        "=1+1,bermudan receiver,1Y,9Y,0.03,1": jl.BermudanSwaption(1, 9, 0.03, payer=False),
    }
    portfolio = read("\n".join([HEADER, *rows]))
    assert portfolio.trades == list(rows.values())
    assert portfolio.ids == [row.split(",")[0] for row in rows]
    assert portfolio.instruments[-3:] == ["receiver", "bermudan_payer", "bermudan_receiver"]
    assert portfolio.places[1].endswith("trades.csv, row 3")


def test_atm_strikes_are_resolved_on_the_curve(read):
    payer, floor, bermudan = read(
        f"{HEADER}\na,payer,2Y,5Y,ATM+50bp,1\nb,floor,,3Y,atm,1\nc,bermudan_payer,2Y,5Y,ATM,1"
    ).trades
    expected = [np.expm1(0.03) + 0.005, 4 * np.expm1(0.03 / 4), np.expm1(0.03)]
    np.testing.assert_allclose([payer.strike, floor.strike, bermudan.strike], expected, rtol=1e-12)


def test_optional_columns_override_periods_exercises_and_side(read):
    text = (
        "Trade ID;Product;Pay/Receive;Buy/Sell;Expiry;Tenor;Strike (%);Notional (mm);Period;Fixed Period;"
        "Exercise Dates;Settlement;Book\n"
        "a;Swaption;Receive;Sell;1Y;5Y;2,5;10;6M;6M;;Collateralized Cash Price;X\n"
        "b;Bermudan;Pay;Buy;1Y;5Y;2,5;2,5;;;1Y 3Y;Physical;X\n"
    )
    portfolio = read(text)
    european, bermudan = portfolio.trades
    assert european == jl.Swaption(1, 5, 0.025, False, 0.5, 0.5, notional=-1e7)
    assert (bermudan.exercise_dates(), bermudan.notional, bermudan.payer) == ((1, 3), 2.5e6, True)
    assert (portfolio.labels, portfolio.warnings) == ({"Book": ["X", "X"]}, ())


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *(
            (text, 1.5e6)
            for text in ("1500000", "1.5e6", "1,500,000.00", "1.500.000", "1 500 000", "1'500'000")
        ),
        *((text, 1.5e6) for text in ("1.5m", "1,5 mm", "1500k", "$1,500,000", "１５０００００")),
        *((text, -1.5e3) for text in ("-1,500", "(1,500)", "−1500", "1500-")),
    ],
)
def test_spellings_of_a_notional(read, text, value):
    assert read(f'{HEADER}\na,cap,,5Y,0.03,"{text}"').trades[0].notional == value


def test_a_thousand_is_told_from_one_by_the_rest_of_the_file(read):
    header = HEADER.replace(",", ";")
    assert read(f"{header}\na;cap;;5Y;0,03;1.000").trades[0].notional == 1000
    assert read(f"{header}\na;cap;;5Y;0.03;1.000").trades[0].notional == 1
    with pytest.raises(InputError, match=r"row 2.*thousands"):
        read(f"{header}\na;cap;;5Y;ATM;1.000")


def test_workbooks_and_data_frames_read_as_the_csv_does(read):
    rows = [HEADER.split(","), [7, "cap", None, 5, 0.03, 1.125], [8, "payer", "1Y", 2.5, "ATM", -1e6]]
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    expected = read(frame.to_csv(index=False))
    from_frame = read_trades(
        frame.set_index("id"), Conventions.from_json(PLAIN), jl.Curve([30.0], [np.exp(-0.9)])
    )
    for portfolio in (from_frame, read(workbook(Trades=rows))):
        assert (portfolio.ids, portfolio.trades) == (["7", "8"], expected.trades)


def test_too_many_trades_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "TRADES", 2)
    with pytest.raises(InputError, match="3 rows pass the limit of 2"):
        read(HEADER + "".join(f"\n{i},cap,,5Y,0.03,1" for i in range(3)))


def test_a_default_notional_makes_that_column_optional():
    frame, curve = (
        pd.DataFrame({"instrument": ["cap"], "tenor": ["5Y"], "strike": [0.03]}),
        jl.Curve([9], [0.8]),
    )
    assert read_trades(frame, Conventions.from_json(PLAIN), curve, notional=1.0).trades == [
        jl.Cap(0, 5, 0.03)
    ]
    with pytest.raises(InputError, match="'notional' is missing"):
        read_trades(frame, Conventions.from_json(PLAIN), curve)


@pytest.mark.parametrize(("expiry", "paid"), [("0", 0.5), ("-2M", 1 / 3)])
def test_a_fixed_caplet_is_worth_its_payoff_whatever_the_volatility(read, expiry, paid):
    curve = jl.Curve([paid], [0.99])
    book = jl.Book(read(f"{HEADER},fixing\na,caplet,{expiry},6M,3%,1m,4%", curve=curve).trades)
    np.testing.assert_allclose(
        [jl.flat_price(curve, book, vol)[0] for vol in (0.001, 0.02)], 4950, rtol=1e-12
    )


def test_a_compounding_period_takes_its_rate_so_far(read):
    cap = read(f"{HEADER},fixing\na,cap,-13M,2Y,3%,1,4.8%", backward_looking=True).trades[0]
    assert [period.growth for period in cap.periods()] == [pytest.approx(1.004), None, None, None]


@pytest.mark.parametrize(
    "fixings",
    [
        "date,rate\n2024-01-30,0.039\n2024-01-31,\n",
        "Effective Date,Rate Type,Rate (%)\n01/30/2024,EURIBOR3M,3.9\n01/30/2024,ESTR,3.8\n",
        "20240130 EUR-EURIBOR-3M 0.039\n20240130 EUR-EURIBOR-6M 0.04\n",
    ],
)
def test_layouts_of_fixings(read, fixings):
    text, market = (
        f"{HEADER},period\na,cap,2023-11-01,2Y,3%,1,",
        {"preset": "Euribor3M", "index": "Euribor 3M"},
    )
    assert read(text, fixings, **market).trades[0].periods()[0].fixing == 0.039
    with pytest.raises(InputError, match="fixings are of the 3M index"):
        read(text + "6M", fixings, **market)


@pytest.mark.parametrize(
    ("fixings", "words"),
    [("2024-01-30,3.9", "row 2: .*3.9%"), ("2024-01-30,0.039\n2024-01-30,0.04", "row 3: .*two fixings")],
)
def test_bad_fixings_are_refused(read, fixings, words):
    with pytest.raises(InputError, match=rf"fixings\.csv, {words}"):
        read(f"{HEADER}\na,cap,,2Y,3%,1", f"date,rate\n{fixings}", preset="Euribor3M")


@pytest.mark.parametrize(
    ("column", "row", "words"),
    [
        ("", "x,swaption,1Y,5Y,0.03,1", "payer or receiver"),
        ("", "x,snowball,1Y,5Y,0.03,1", "'snowball'"),
        ("", "x,payer,,5Y,0.03,1", "needs an expiry"),
        ("", "x,payer,1Y,,0.03,1", "tenor is empty"),
        ("", "x,payer,1Y,-5Y,0.03,1", "must be positive"),
        ("", "x,payer,05/06/2025,5Y,0.03,1", '"day_first"'),
        ("", "x,payer,20Y,20Y,0.03,1", "past the end of the curve"),
        ("", "x,payer,1Y,5Y,3,1", "3%"),
        ("", "x,payer,1Y,5Y,0.03,", "notional is empty"),
        ("", "x,payer,1Y,5Y,0.03,lots", "'lots'"),
        ("", "x,payer,1Y,5Y,0.03,5%", "amount"),
        ("", "x,cap,,3M,0.03,1", "fixed today"),
        ("", "x,caplet,-1M,3M,0.03,1", "fixing is missing"),
        ("", "a,payer,1Y,5Y,0.03,1", "row 2 has its id too"),
        ("fixing", "x,cap,-1M,2Y,ATM,1,0.03", "must be a number"),
        ("fixing", "x,caplet,1Y,3M,0.03,1,0.03", "no rate has been set"),
        ("settlement", "x,payer,1Y,5Y,0.03,1,par yield", "'par yield'"),
        ("currency", "x,payer,1Y,5Y,0.03,1,USD", "'USD'"),
        ("", "x,payer,1Y,5Y,0.03,3;2;1", "3 notionals for 5 fixed periods"),
        ("", "x,cap,1Y,6M,0.03,3;-2", "one sign"),
        ("", "x,strangle,1Y,5Y,0.03,1", "two strikes"),
        ("cms_tenor", "x,cms_spread_cap,1Y,5Y,0.03,1,10Y", "10Y-2Y"),
        ("cms_tenor", "x,cms_cap,1Y,5Y,0.03,1,30Y", "CMS rate runs to 35.75 years"),
        ("spread", "x,payer_swap,1Y,5Y,0.03,1,10bp", "cannot have a spread"),
        ("side", "x,payer,1Y,5Y,0.03,-1,buy", "negative"),
        ("side", "x,payer,1Y,5Y,0.03,1,receive", "another column"),
        ("maturity", "x,payer,1Y,,0.03,1,5Y", "could count from"),
        ("maturity", "x,payer,1Y,5Y,0.03,1,2035-01-01", "disagree"),
        ("exercises", "x,payer,1Y,5Y,0.03,1,2Y", "only a Bermudan"),
        ("exercises", "x,bermudan_payer,1Y,5Y,0.03,1,2Y;7Y", "leaves no swap"),
    ],
)
def test_a_bad_trade_is_named_with_its_cause(read, column, row, words):
    with pytest.raises(InputError) as caught:
        read(f"{HEADER},{column}\na,cap,,5Y,0.03,1\n{row}")
    assert f"trades.csv, row 3 (trade '{row[0]}')" in str(caught.value)
    assert words in str(caught.value)


def test_a_workbook_with_merged_cells_dates_from_1904_and_formulas_never_calculated(read):
    header = [*HEADER.split(","), "side"]
    rows = [
        header,
        ["a", "payer", (46000, "yyyy-mm-dd"), 5, 0.03, 1, "sell"],
        ["b", "payer", 46000, 5, 0.03, 1],
    ]
    first, second = read(workbook(merged=["G2:G3"], from_1904=True, Book=rows)).trades
    assert first == second
    assert (first.notional, round(365 * first.expiry)) == (-1, 46000 + 1462 - 45370)
    # Some programs save 0 for each formula, and ask that the workbook be calculated when it is opened.
    saved, stale = (
        zipfile.ZipFile(io.BytesIO(workbook(Book=[header, ["a", "cap", None, 5, "=1/50", 1]]))),
        io.BytesIO(),
    )
    with zipfile.ZipFile(stale, "w") as archive:
        for name in saved.namelist():
            archive.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>0</v>", saved.read(name)))
    with pytest.raises(InputError, match="row 2: a formula was never calculated"):
        read(stale.getvalue())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{HEADER},comment\na,cap,,5Y,3%,250,500,\n", "splits '250,500'"),
        (f"{HEADER},comment\na,cap,,5Y,3%,250,000\n", "splits '250,000'"),
        (HEADER.replace(",", ";") + "\na;cap;;5Y;0.03;250.000\n", "thousands separator"),
        (f"{HEADER} (USD)\na,cap,,5Y,3%,1\n", "in 'USD'"),
        (f"{HEADER},index\na,cap,,5Y,3%,1,SOFR\n", "on 'SOFR'"),
        (f"{HEADER},day count\na,cap,,5Y,3%,1,ACT/360\n", "real dates"),
    ],
)
def test_a_row_that_could_be_misread_is_refused(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text, index="Euribor")


@pytest.mark.parametrize(
    ("text", "sizes"),
    [
        (HEADER.replace(",", ";") + "\na;cap;;5Y;0.03;250.000\nb;cap;;5Y;0.03;2.500.000\n", [2.5e5, 2.5e6]),
        (f"{HEADER} (EUR '000)\na,cap,,5Y,3%,250\n", [2.5e5]),
        (f"Notionals in millions\n{HEADER}\na,cap,,5Y,3%,2.5\nb,cap,,5Y,3%,250k\n", [2.5e6, 2.5e5]),
        (f"{HEADER}\n1,cap,,5Y,3%,1\n#2,cap,,5Y,3%,2\n# 3,cap,,5Y,3%,3\n", [1]),
        (f"{HEADER}\n#A1,cap,,5Y,3%,1\n#A2,cap,,5Y,3%,2\n", [1, 2]),
        (f"Bought\n{HEADER}\na,cap,,5Y,3%,1\n\nSold\n{HEADER},B/S\nb,cap,,5Y,3%,2,S\n", [1, -2]),
    ],
)
def test_notionals_as_desks_write_them(read, text, sizes):
    assert [trade.notional for trade in read(text).trades] == sizes


def test_each_further_instrument_has_its_terms(read):
    rows = {
        "straddle,1Y,5Y,3%,2,": jl.Straddle(1, 5, 0.03, notional=2),
        "strangle,1Y,5Y,2%;4%,1,": jl.Strangle(1, 5, 0.02, upper_strike=0.04),
        "collar,1Y,5Y,2%;4%,1,": jl.Collar(1, 6, 0.02, upper_strike=0.04),
        "digital_cap,,5Y,3%,1,": jl.DigitalCap(0, 5, 0.03),
        "Digital Floor,1Y,5Y,3%,1,": jl.DigitalFloor(1, 6, 0.03),
        "payer_swap,,5Y,3%,1,": jl.Swap(0, 5, 0.03),
        "receiver_swap,2Y,3Y,3%,-4;-2;-1,": jl.Swap(2, 3, 0.03, False, notional=-4, notionals=[1, 0.5, 0.25]),
        "cap,,1Y,3%,4;4;2;1,": jl.Cap(0, 1, 0.03, notional=4, notionals=[1, 0.5, 0.25]),
        "bermudan_payer,1Y,2Y,3%,2m;1m,": jl.BermudanSwaption(1, 2, 0.03, notional=2e6, notionals=[1, 0.5]),
        "cms_swaplet,2Y,6M,3%,1,10Y": jl.CmsSwap(2, 2.5, 0.03, 0.5),
        "cms_cap,,2Y,3%,1,5Y": jl.CmsCap(0, 2, 0.03, cms_tenor=5),
        "cms_spread_floor,1Y,2Y,0.1%,1,10Y-2Y": jl.CmsFloor(1, 3, 0.001, less_tenor=2),
        "callable_bond,2Y,8Y,4%,100,": jl.CallableBond(2, 8, 0.04, notional=100),
    }
    trades = read(f"{HEADER},cms_tenor\n" + "".join(f"{i},{row}\n" for i, row in enumerate(rows))).trades
    assert [(t.resolve(), t.notional) for t in trades] == [(t.resolve(), t.notional) for t in rows.values()]


def test_atm_strikes_of_swaps_and_combinations_and_a_bonds_spread(read):
    swap, strangle, bond = read(
        f"{HEADER},spread\na,payer_swap,1Y,5Y,ATM,1,\nb,strangle,1Y,5Y,ATM-50bp;ATM+25bp,1,0\n"
        "c,callable_bond,2Y,3Y,4%,1,35bp"
    ).trades
    expected = np.expm1(0.03) + np.array([0, -0.005, 0.0025])
    np.testing.assert_allclose([swap.strike, strangle.strike, strangle.upper_strike], expected, rtol=1e-12)
    assert (bond.spread, bond.exercise_dates()) == (0.0035, (2, 3, 4))


def test_a_book_keeps_its_labels_and_expired_trades_and_can_skip_bad_rows():
    rows = [
        ("a", "payer", "1Y", "5Y", "3%", "X"),
        ("b", "payer", "-1M", "5Y", "ATM", "Y"),
        ("c", "payer", "1Y", "5Q", "3%", "X"),
        ("d", "cap", "-3Y", "2Y", "3%", "Z"),
        ("e", "collar", "1Y", "2Y", "4%;3%", "Z"),
    ]
    frame = pd.DataFrame(rows, columns=[*HEADER.split(",")[:-1], "counterparty"]).assign(notional=1)
    market = Conventions.from_json(PLAIN), jl.Curve([30.0], [0.4])
    with pytest.raises(InputError, match=r"row 3 .*\n.*row 5 "):
        read_trades(frame, *market)
    book = read_trades(frame, *market, skip_bad=True)
    assert (book.ids, book.trades[1:], book.labels) == (
        ["a", "b", "d"],
        [None, None],
        {"counterparty": ["X", "Y", "Z"]},
    )
    assert ["expired" in note for note in book.notes] == [False, True, True]
    assert [cause.split(": ")[0] for cause in book.skipped] == [
        "trades, row 3 (trade 'c')",
        "trades, row 5 (trade 'e')",
    ]
    with pytest.raises(InputError, match="row 1"):
        read_trades(frame[2:3], *market, skip_bad=True)


def test_correlations_are_read_in_years(tmp_path):
    (tmp_path / "c.csv").write_text("Expiry;Tenor1;Tenor2;Correlation (%)\n6M;10Y;2Y;85,5\n5Y;30Y;10Y;92\n")
    assert read_correlations(tmp_path / "c.csv").to_numpy().tolist() == [
        [0.5, 10, 2, 0.855],
        [5, 30, 10, 0.92],
    ]
    frame = pd.DataFrame(
        {"expiry": 1, "tenor1": [10, 2, 5], "tenor2": [2, 10, 2], "correlation": [0.8, 0.9, 85]}
    )
    with pytest.raises(InputError, match=r"row 2: .*two correlations.*\n.*row 3: .*not from -1 to 1"):
        read_correlations(frame)


def test_an_ordinary_blotter_needs_no_setting(read):
    row = {
        **{
            "": 0,
            "Deal Number": 17,
            "Trade Date": "2024-01-05",
            "Trader": "AB",
            "Trading Book": "X",
            "Status": "Live",
        },
        **{
            "Cpty Name": "Acme",
            "Counterparty LEI": "54",
            "Netting Set ID": "N",
            "Summit ID": 9,
            "Sales Person": "CD",
        },
        **{
            "Instrument": "Payer",
            "Product Type": "IR Swaption",
            "Buy/Sell": "Sell",
            "Exercise Style": "European",
        },
        **{
            "Ccy": "EUR",
            "Floating Index": "EUR-EURIBOR-Reuters",
            "Expiry": "P1Y",
            "Tenor": "P5Y",
            "Strike": "3%",
        },
        **{"Notional": "1m", "Settlement": "PhysicalCleared", "Reset": "In Advance", "Premium Amount": 9},
        **{
            "Premium Date": "2024-01-09",
            "MTM (EUR)": 8,
            "P&L YTD": 1,
            "DV01": 2,
            "Implied Vol": 90,
            "Comments": "new",
        },
    }
    book = read(pd.DataFrame([row]).to_csv(index=False))
    assert (book.trades, book.warnings) == ([jl.Swaption(1, 5, 0.03, notional=-1e6)], ())
    assert {"Trading Book", "Cpty Name"} < set(book.labels)
    assert "DV01" not in book.labels


def test_a_declared_label_can_be_carried_to_the_results():
    frame = pd.DataFrame([{"instrument": "cap", "tenor": "5Y", "strike": "3%", "notional": 1, "Zone": "A"}])
    entry = {"file": frame, "columns": {"Zone": "label"}}
    assert read_trades(entry, Conventions.from_json(PLAIN), jl.Curve([9], [0.8])).labels == {"Zone": ["A"]}


@pytest.mark.parametrize(
    ("columns", "row", "trade"),
    [
        ("Settlement Date,Exercise", "payer,1Y,2Y,3%,1,2023-05-04,European", jl.Swaption(1, 2, 0.03)),
        ("Direction", "cap,1Y,2Y,3%,1,Receive", jl.Cap(1, 3, 0.03)),
        ("Pay/Receive", "floor,1Y,2Y,3%,1,Pay", jl.Floor(1, 3, 0.03, notional=-1)),
        ("Option Type", "Cap/Floor,1Y,2Y,3%,1,Floor", jl.Floor(1, 3, 0.03)),
        ("Pay/Receive", "European Swaption,1Y,2Y,3%,1,Pay", jl.Swaption(1, 2, 0.03)),
        ("Payment Frequency", "cap,P1Y,P1Y6M,3%,1,P6M", jl.Cap(1, 2.5, 0.03, period=0.5)),
        ("Payment Frequency", "payer,1Y,2Y,3%,1,Annual", jl.Swaption(1, 2, 0.03)),
        ("Floating Rate Option", "cap,1Y,2Y,3%,1,EUR-EURIBOR-6M", jl.Cap(1, 3, 0.03, period=0.5)),
        ("index", "cms_cap,1Y,2Y,3%,1,EUR CMS 5Y", jl.CmsCap(1, 3, 0.03, cms_tenor=5)),
        ("settlement", "cap,1Y,2Y,3%,1,Cash", jl.Cap(1, 3, 0.03)),
        ("settlement", "payer,1Y,2Y,3%,1,PhysicalOTC", jl.Swaption(1, 2, 0.03)),
        (
            "settlement,Cash Settlement Method",
            "payer,1Y,2Y,3%,1,Cash,CollateralizedCashPrice",
            jl.Swaption(1, 2, 0.03),
        ),
    ],
)
def test_a_blotters_words(read, columns, row, trade):
    (found,) = read(f"{HEADER},{columns}\na,{row}").trades
    assert (found.resolve(), found.notional) == (trade.resolve(), trade.notional)


@pytest.mark.parametrize(
    ("columns", "row", "words"),
    [
        ("payout", "digital_cap,1Y,2Y,3%,1,2%", "'payout' is not understood"),
        (
            "Roll Day,First Regular Start Date",
            "payer_swap,,2Y,3%,1,15,2025-01-15",
            "'Roll Day', 'First Regular",
        ),
        ("Stub Type", "payer_swap,,27M,3%,1,LongFinal", "'LongFinal'"),
        ("Reset", "cap,1Y,2Y,3%,1,In Arrears", "only advance"),
        ("Value Date", "cap,,2Y,3%,1,2025-03-19", "column `start`"),
        ("Gearing", "cap,1Y,2Y,3%,1,2", "only 1"),
        ("Status", "cap,1Y,2Y,3%,1,Novated", "'Novated'"),
        ("Status", "cap,1Y,2Y,3%,1,Matured", "has not ended"),
        ("Product", "cap,1Y,2Y,3%,1,Digital Cap", "'Digital Cap'"),
        ("Call/Put", "cap,1Y,2Y,3%,1,Chooser", "'Chooser'"),
        ("Buy/Sell,Pay/Receive", "cap,1Y,2Y,3%,1,Buy,Pay", "long, and another"),
        ("Frequency", "payer_swap,,2Y,3%,1,6M", "no leg has"),
        ("settlement", "payer,1Y,2Y,3%,1,Cash", "par yield"),
        ("Cash Settlement Method", "payer,1Y,2Y,3%,1,ParYieldCurve", "'ParYieldCurve'"),
    ],
)
def test_a_term_that_would_not_be_priced_is_refused(read, columns, row, words):
    with pytest.raises(InputError, match=words):
        read(f"{HEADER},{columns}\na,{row}")


def test_cash_on_an_overnight_rate_is_at_the_swaps_value(read):
    text = f"{HEADER},settlement\na,payer,1Y,2Y,3%,1,Cash"
    assert read(text, backward_looking=True).trades == [jl.Swaption(1, 2, 0.03)]


@pytest.mark.parametrize(
    "listing", ["1,3", "1.0,3.0", "1Y,3Y", "1, 3", "[1, 3]", "Mar 19, 2025; Mar 19, 2027"]
)
def test_commas_part_exercise_dates(read, listing):
    (trade,) = read(f'{HEADER},exercises\na,bermudan_payer,1,5,0.03,1,"{listing}"').trades
    assert trade.exercise_dates() == (1, 3)


def test_one_comma_could_be_a_decimal_mark_where_it_is_not_the_separator(read):
    with pytest.raises(InputError, match="one time or two"):
        read(f"{HEADER},exercises\na,bermudan_payer,1,5,3%,1,".replace(",", ";") + "1,3")


def sized(header, cell):
    return workbook(Book=[[*HEADER.split(",")[:-1], header], ["a", "cap", None, "5Y", 0.03, cell]])


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Notional (mm)", (2.5e6, "#,##0.0,,")),
        ("Notional", (2.5e6, '0.0,,"m"')),
        ("Notional (k)", (2.5e6, "#,##0,;(#,##0,)")),
        ("Notional (mm)", (2.5, "#,##0.0")),
        ("Notional", (2.5e6, "#,##0_%")),
        ("Notional", (2.5e6, '_-[$€-2] * #,##0.00_-;-[$€-2] * #,##0.00_-;_-[$€-2] * "-"??_-')),
    ],
)
def test_a_number_format_never_changes_an_amount(read, header, cell):
    assert read(sized(header, cell)).trades[0].notional == 2.5e6


def test_a_format_in_thousands_under_a_header_in_millions_is_refused(read):
    with pytest.raises(InputError, match=r"shown as 2\.5 thousands"):
        read(sized("Notional (mm)", (2500, "0.0,")))


def test_hidden_rows_and_sheets_of_trades_are_refused_until_a_setting_says_what_to_do(tmp_path):
    def rows(*ids):
        return [HEADER.split(","), *([name, "cap", None, "5Y", 0.03, 1] for name in ids)]

    def ids(**own):
        return read_trades({"file": path, **own}, Conventions.from_json(PLAIN), jl.Curve([9], [0.8])).ids

    path = tmp_path / "book.xlsx"
    path.write_bytes(workbook(hidden=[3, "Old", "Lists"], Book=rows(*"abc"), Old=rows("d"), Lists=[["cap"]]))
    with pytest.raises(InputError, match="hides the sheet 'Old' and row 3 of 'Book'; set \"hidden\""):
        ids()
    assert (ids(hidden="skip"), ids(hidden="read"), ids(sheet="Old")) == (list("ac"), list("abcd"), ["d"])


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_an_accent_is_read_however_late_it_comes(read, encoding):
    rows = [f"{i},cap,,5Y,3%,1,{'x' * 3000}\n" for i in range(80)]
    text = "".join([f"{HEADER},book\n", *rows, "z,cap,,5Y,3%,1,Société\n"])
    assert read(text.encode(encoding)).labels["book"][-1] == "Société"
