"""Each layout that a desk exports gives the quotes that it shows, or says which setting it needs."""

import datetime

import pytest
from desk import content, delimited, listing, quotes, read, refusal, workbook, write

from calibrate._errors import InputError
from calibrate._readers import MarketFiles, read_market

MATRIX = "ATM swaptions,,\n,,\nExpiry,2Y,10Y\n6M,101.5,92\n5Y,,88\n"
MATRIX_QUOTES = {"swaption 6M 2Y ATM": 0.01015, "swaption 6M 10Y ATM": 0.0092, "swaption 5Y 10Y ATM": 0.0088}
NORMAL_BP = {"type": "normal", "unit": "bp"}
CAP_QUOTES = {"cap 1Y ATM": 0.31, "cap 1Y 0.025": 0.35, "cap 2Y ATM": 0.3, "cap 2Y 0.025": 0.33}
HISTORY = (
    ",CAP1 Curncy,CAP2 Curncy,CAP5 Curncy\nmaturity,0.9966,2,5.0021\n"
    "2024-03-18,41,38,33\n2024-03-19,42,#N/A N/A,34\n2024-03-20,,,\n\n2024-03-21,43,39,35\n"
)
ORE = """# date key value
20240319 SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM 0.0080
20240319 SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM 0.0080
20240319 CAPFLOOR/RATE_NVOL/EUR/5Y/3M/0/0/0.01 0.0070
20240319 CAPFLOOR/RATE_NVOL/EUR/7Y/6M/0/0/0.01 0.0070
20240319 CAPFLOOR/RATE_NVOL/EUR/2Y/3M/1/1/0 0.0071
20240319 FX/RATE/EUR/USD 1.09
20240318 SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM 0.0081
20240319 SWAPTION/RATE_NVOL/USD/SOFR/5Y/10Y/ATM 0.0095
20240319 SWAPTION/RATE_NVOL/USD/SOFR/5Y/10Y/Smile/0.005 0.0098
20240319 SWAPTION/RATE_NVOL/USD/SOFR/5Y/10Y/Smile/-0.005 0.0094
"""


def one_file(folder, text, name="vols.csv", market=None, **settings):
    return write(folder, files={name: text}, quotes=[{"file": name, **settings}], **(market or {}))


def quoted(*args, **kwargs):
    return listing(read_market(one_file(*args, **kwargs)))


def doubt(*args, **kwargs):
    with pytest.raises(InputError) as caught:
        quoted(*args, **kwargs)
    return str(caught.value)


def test_a_cap_grid_in_a_workbook(tmp_path):
    grid = [["Cap volatilities"], [], ["Expiry", "ATM", "2.50%"], ["1Yr", 31, 35], ["2Yr", 30, 33]]
    book = workbook(Notes=[["From the broker"]], Caps=grid)
    assert quoted(tmp_path, book, "caps.xlsx", type="black", unit="%") == CAP_QUOTES
    assert '"type"' in doubt(tmp_path, book, "caps.xlsx")
    message = doubt(tmp_path, book, "caps.xlsx", type="black")
    assert "sheet 'Caps', row 4, column ATM" in message
    assert '"unit"' in message


def test_cells_shown_as_percentages_are_not_scaled_twice(tmp_path):
    def percent(value):
        return value, "0.00%"

    rows = [
        [None, "Expiry", "ATM", percent(0.025)],
        [None, 1, percent(0.31), (35, '0"%"')],
        [None, 2, 30, 33],
    ]
    assert quoted(tmp_path, workbook(Caps=rows), "caps.xlsx", type="black", unit="%") == CAP_QUOTES


def test_a_workbook_with_two_tables_needs_its_sheet_named(tmp_path):
    rows = [line.split(",") for line in MATRIX.splitlines()]
    book = workbook(Monday=[*rows[:3], ["1Y", 1, 2]], Tuesday=rows)
    assert '"sheet"' in doubt(tmp_path, book, "v.xlsx", **NORMAL_BP)
    assert "Monday, Tuesday" in doubt(tmp_path, book, "v.xlsx", sheet="Friday", **NORMAL_BP)
    assert quoted(tmp_path, book, "v.xlsx", sheet="tuesday", **NORMAL_BP) == MATRIX_QUOTES


def test_unreadable_workbooks_and_uncalculated_formulas_are_refused(tmp_path):
    book = workbook(Vols=[["Expiry", "2Y", "5Y"], ["1Y", 80, "=B2+1"]])
    assert "never calculated" in doubt(tmp_path, book, "v.xlsx", **NORMAL_BP)
    assert "not a readable .xlsx" in doubt(tmp_path, book[:900], "v.xlsx")
    assert "save it as .xlsx" in doubt(tmp_path, b"\xd0\xcf\x11\xe0" + bytes(99), "v.xls")


def test_an_atm_column_of_strikes_is_not_taken_for_volatilities(tmp_path):
    text = "Maturity,ATM,2%,3%\n1Y,3.01,40,35\n2Y,3.02,39,34\n"
    assert "seems to hold strikes" in doubt(tmp_path, text, type="black", unit="%")
    assert len(quoted(tmp_path, text, type="black", unit="%", columns={"ATM": None})) == 4
    market = read_market(one_file(tmp_path, text.replace("ATM", "STK"), type="black", unit="%"))
    assert (len(market.trades), market.warnings) == (4, ())


def test_bare_headings_need_their_meaning(tmp_path):
    text = ",1,2\n1Y,80,81\n"
    assert '"instrument"' in doubt(tmp_path, text, **NORMAL_BP)
    assert '"strike_unit"' in doubt(tmp_path, text, instrument="cap", **NORMAL_BP)
    for instrument, label in [("cap", "cap 1Y 0.02"), ("caplet", "caplet 1Y 3M 0.02")]:
        assert quoted(tmp_path, text, instrument=instrument, strike_unit="%", **NORMAL_BP)[label] == 0.0081
    assert quoted(tmp_path, text, instrument="swaption", **NORMAL_BP)["swaption 1Y 2Y ATM"] == 0.0081
    assert '"caplet"' in doubt(tmp_path, "Caplet vols\nExpiry,1%,2%\n1Y,80,81\n", **NORMAL_BP)


def test_a_swaption_matrix_under_a_title(tmp_path):
    assert quoted(tmp_path, MATRIX, **NORMAL_BP) == MATRIX_QUOTES
    assert quoted(tmp_path, MATRIX.replace("ATM swaptions", "EUR ATM normal vols (bp)")) == MATRIX_QUOTES
    assert quoted(tmp_path, MATRIX.replace("Expiry", "").replace(",", "\t"), **NORMAL_BP) == MATRIX_QUOTES


def test_a_matrix_on_its_side_is_never_read_the_wrong_way(tmp_path):
    text = ",6M,5Y\n2Y,101.5,-\n10Y,92,88\n"
    assert '"rows"' in doubt(tmp_path, text, **NORMAL_BP)
    assert '"rows"' in doubt(tmp_path, "Tenor,1Y,5Y\n2Y,90,91\n", **NORMAL_BP)
    assert quoted(tmp_path, text, rows="tenor", **NORMAL_BP) == MATRIX_QUOTES
    assert quoted(tmp_path, "Tenor\\Expiry" + text, **NORMAL_BP) == MATRIX_QUOTES


@pytest.mark.parametrize(
    "text",
    [
        "expiry,tenor,-200,0,200\n1Y,5Y,95,90,104\n1Y,10Y,93,88,101\n",
        "Swap Tenor;Option Expiry;−200bp;ATM;+200bp\n5Y;1Y;95;90;104\n10Y;1Y;93;88;101\n",
        "expiry,tenor,-2%,ATM,+2%\n1Y,5Y,95,90,104\n,10Y,93,88,101\n",
        ",ATM-200,ATM,ATM+200bp\n1Yx5Y,95bp,90,104\n1y10y,93,88,101\n".replace("-200", "-200bp"),
    ],
)
def test_one_row_per_smile(tmp_path, text):
    vols = {"5Y": (0.0095, 0.009, 0.0104), "10Y": (0.0093, 0.0088, 0.0101)}
    assert quoted(tmp_path, text, **NORMAL_BP) == {
        f"swaption 1Y {tenor} ATM{offset}": vol
        for tenor, smile in vols.items()
        for offset, vol in zip(("-200bp", "", "+200bp"), smile, strict=True)
    }


def test_smile_columns_that_could_be_strikes_need_a_setting(tmp_path):
    text = "expiry,tenor,1%,2%\n1Y,5Y,95,90\n"
    assert '"strikes"' in doubt(tmp_path, text, **NORMAL_BP)
    assert "swaption 1Y 5Y 0.02" in quoted(tmp_path, text, strikes="absolute", **NORMAL_BP)
    assert "swaption 1Y 5Y ATM+200bp" in quoted(tmp_path, text, strikes="offset", **NORMAL_BP)


def test_smiles_given_as_spreads_are_noticed_and_added_to_atm(tmp_path):
    text = "expiry,tenor,-100,ATM,100\n1Y,5Y,5,90,14\n"
    assert '"smile"' in doubt(tmp_path, text, **NORMAL_BP)
    assert list(quoted(tmp_path, text, smile="spread", **NORMAL_BP).values()) == [0.0095, 0.009, 0.0104]


def test_files_with_different_units_make_one_market(tmp_path):
    files = {
        "atm.csv": MATRIX,
        "caps.tsv": "Expiry\tATM\n5Y\t31,5\n",
        "wings.csv": ",,-50,0,50\n5Y,10Y,-0.01,0,0.03",
    }
    entries = [
        {"file": "atm.csv", **NORMAL_BP},
        {"file": "caps.tsv", "type": "black", "unit": "%"},
        {"file": "wings.csv", "type": "normal", "unit": "%", "smile": "spread"},
    ]
    market = read(tmp_path, files=files, quotes=entries)
    wings = {"swaption 5Y 10Y ATM-50bp": 0.0087, "swaption 5Y 10Y ATM+50bp": 0.0091}
    assert listing(market) == MATRIX_QUOTES | {"cap 5Y ATM": 0.315} | wings
    assert listing(read_market(tmp_path, quotes=tmp_path / "atm.csv")) == MATRIX_QUOTES


def test_type_and_unit_can_be_options(tmp_path):
    write(tmp_path, MATRIX)
    assert listing(read_market(tmp_path, quote_type="normal", unit="bp")) == MATRIX_QUOTES
    with pytest.raises(InputError, match="furlongs"):
        read_market(tmp_path, unit="furlongs")


def test_a_list_takes_missing_columns_from_its_settings(tmp_path):
    text = "Opt,Swp,Bid,Ask\n1Y,5Y,84,86\n"
    columns = {"Opt": "expiry", "Swp": "tenor", "Ask": "quote"}
    given = quoted(tmp_path, text, instrument="swaption", strike="ATM", columns=columns, **NORMAL_BP)
    assert given == {"swaption 1Y 5Y ATM": 0.0086}


def test_two_columns_that_could_be_the_quote_are_refused(tmp_path):
    text = "instrument,tenor,strike,normal vol,black vol\ncap,5Y,ATM,0.009,0.3\n"
    assert '"columns"' in refusal(tmp_path, text)
    market = read_market(one_file(tmp_path, text, columns={"normal vol": None}))
    assert market.rows[["quote_type", "quote"]].iloc[0].tolist() == ["black", "0.3"]


def test_a_history_gives_the_markets_date(tmp_path):
    settings = {"type": "black", "unit": "%"}
    assert quoted(tmp_path, HISTORY, **settings) == {"cap 1Y ATM": 0.42, "cap 5Y ATM": 0.34}
    assert "one of the 3 dates" in read_market(tmp_path).warnings[0]
    assert listing(read_market(tmp_path, date="21 March 2024"))["cap 2Y ATM"] == 0.39
    assert [date.day for date in MarketFiles(tmp_path).dates] == [18, 19, 21]
    assert "nothing for 2024-03-20" in doubt(tmp_path, HISTORY, market={"date": "2024-03-20"}, **settings)
    assert '"date"' in doubt(tmp_path, HISTORY, market={"date": None}, **settings)


def test_a_history_in_a_workbook_with_its_curves(tmp_path):
    days = [datetime.datetime(2024, 3, day) for day in (18, 19)]
    book = workbook(
        cap=[["date", "C2", "C5"], ["maturity", 2, 5], [days[0], 38, 33], [days[1], 39, 34]],
        swap=[["date", "S1", "S5"], ["maturity", 1, 5], [days[0], 3.0, 3.1], [days[1], 3.125, 3.3]],
    )
    write(
        tmp_path,
        files={"data.xlsx": book},
        quotes={"file": "data.xlsx", "sheet": "cap", "type": "black", "unit": "%"},
    )
    settings = (tmp_path / "market.json").read_text()
    curve = '"curve": {"file": "data.xlsx", "sheet": "swap", "instrument": "swap", "unit": "%"}'
    (tmp_path / "market.json").write_text(f"{settings[:-1]}, {curve}}}")
    market = read_market(tmp_path)
    assert listing(market) == {"cap 2Y ATM": 0.39, "cap 5Y ATM": 0.34}
    assert market.source.rates.tolist() == [0.03125, 0.033]


def test_day_or_month_first_is_taken_from_the_file_or_asked_for(tmp_path):
    text, settings = "date,2Y\n03/04/2024,30\n04/03/2024,31\n", {"type": "black", "unit": "%"}
    march = {"date": "2024-03-04"}
    assert '"day_first"' in doubt(tmp_path, text, market=march, **settings)
    for day_first, proof, vol in [(True, "13/03/2024", 0.31), (False, "03/13/2024", 0.3)]:
        assert quoted(tmp_path, text, market=march | {"day_first": day_first}, **settings) == {
            "cap 2Y ATM": vol
        }
        assert quoted(tmp_path, f"{text}{proof},32\n", market=march, **settings) == {"cap 2Y ATM": vol}


@pytest.mark.parametrize("separator", [" ", ",", "\t", ";"])
def test_an_ore_file_gives_the_markets_currency_and_date(tmp_path, separator):
    text = ORE.replace(" ", separator)
    market = read_market(one_file(tmp_path, text))
    assert listing(market) == {"swaption 5Y 10Y ATM": 0.008, "cap 5Y 0.01": 0.007, "cap 2Y ATM": 0.0071}
    assert market.quotes.status.tolist() == ["fitted", "duplicate", "fitted", "fitted"]
    assert any("row 5: it is on 'term 6M'" in warning for warning in market.warnings)
    assert read_market(one_file(tmp_path, text, period="6M")).trades[2].period == 0.5
    assert quoted(tmp_path, text, market={"currency": "USD", "backward_looking": True}) == {
        "swaption 5Y 10Y ATM": 0.0095,
        "swaption 5Y 10Y ATM+50bp": 0.0098,
        "swaption 5Y 10Y ATM-50bp": 0.0094,
    }


@pytest.mark.parametrize(
    ("lines", "setting", "value", "label", "quote"),
    [
        (["SWAPTION/RATE_NVOL/EUR/5Y/10Y/ATM 0.009"], "duplicates", "last", "swaption 5Y 10Y ATM", 0.009),
        (["SWAPTION/RATE_LNVOL/EUR/5Y/10Y/ATM 0.3"], "type", "black", "swaption 5Y 10Y ATM", 0.3),
        (
            [
                "SWAPTION/RATE_NVOL/EUR/EURIBOR/5Y/10Y/ATM 0.007",
                "SWAPTION/RATE_NVOL/EUR/EUR-EURIBOR-3M/5Y/10Y/ATM 0.006",
            ],
            "tag",
            "Euribor",
            "swaption 5Y 10Y ATM",
            0.007,
        ),
        (
            ["CAPFLOOR/RATE_SLNVOL/EUR/3Y/3M/0/0/0.03 0.2", "CAPFLOOR/SHIFT/EUR/3M 0.02"],
            *("type", "shifted_black", "cap 3Y 0.03", 0.2),
        ),
    ],
)
def test_rival_ore_keys_need_a_setting(tmp_path, lines, setting, value, label, quote):
    text = ORE + "".join(f"2024-03-19 {line}\n" for line in lines)
    assert f'"{setting}"' in doubt(tmp_path, text)
    assert quoted(tmp_path, text, **{setting: value})[label] == quote


def test_ore_smile_spreads_are_added_to_atm(tmp_path):
    keys = {"-0.01": -0.0002, "0": 0.0, "0.01": 0.0006}
    text = ORE + "".join(f"20240319 SWAPTION/RATE_NVOL/EUR/5Y/10Y/Smile/{k} {v}\n" for k, v in keys.items())
    market = read_market(one_file(tmp_path, text))
    assert market.quotes.vol.tolist()[-3:] == [0.0078, 0.008, 0.0086]
    assert any("spreads over ATM" in warning for warning in market.warnings)


def test_comments_totals_and_repeated_headers_are_skipped_with_a_warning(tmp_path):
    rows = ["cap,,5Y,ATM,normal,0.01,", "cap,,7Y,ATM,normal,0.01,"]
    text = quotes(rows[0], "# cap,,6Y,ATM,normal,0.01,") + quotes(
        rows[1], "Total,,,,,0.02,", "Source: a broker"
    )
    market = read(tmp_path, text)
    assert content(market) == content(read(tmp_path, quotes(*rows)))
    assert "row 3, 6, 7" in market.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "2.50%,ATM,Expiry\n35,31,1Yr\n33,30,2Yr\n",
        "Expiry,ATM,2.50%,Note\n,%,%,\n1Yr,31,35,firm\n2Yr,30,33,\n",
    ],
)
def test_row_labels_may_come_last_and_units_under_the_header(tmp_path, text):
    assert quoted(tmp_path, text, type="black", unit=None if "Note" in text else "%") == CAP_QUOTES


@pytest.mark.parametrize("title", ["Strikes within 2%", "Offsets in bp"])
def test_a_unit_in_the_title_does_not_rescale_a_list_of_decimals(tmp_path, title):
    assert read(tmp_path, f"{title}\n" + quotes("cap,,5Y,ATM,normal,0.0105,")).quotes.vol[0] == 0.0105


def test_a_premium_is_not_given_to_the_wrong_side(tmp_path):
    text = "instrument,side,expiry,tenor,strike,premium\nswaption,Receiver,1Y,5Y,4%,500bp\n"
    assert "marked 'Receiver'" in refusal(tmp_path, text)


def test_a_fits_table_is_read_without_the_markets_units(tmp_path):
    market = read(tmp_path, "expiry,tenor,-100,ATM,100\n1Y,5Y,5,90,14\n", smile="spread", **NORMAL_BP)
    results = dict.fromkeys(("status", "market_vol_bp", "model_vol_bp", "error_bp"), "")
    market.rows.assign(**results).to_csv(tmp_path / "fit.csv", index=False)
    assert content(read_market(tmp_path, quotes="fit.csv")) == content(market)


CUBE = {"-50": [97, 91], "0": [95, 90], "50": [99, 93]}
CUBE_QUOTES = {
    f"swaption {expiry} 5Y ATM{offset}": vol / 1e4
    for offset, vols in zip(("-50bp", "", "+50bp"), CUBE.values(), strict=True)
    for expiry, vol in zip(("1Y", "5Y"), vols, strict=True)
}


def matrix(offset, corner="Expiry"):
    return [[corner, "5Y"], ["1Y", CUBE[offset][0]], ["5Y", CUBE[offset][1]]]


@pytest.mark.parametrize(
    "content",
    [
        workbook(**{offset: matrix(offset) for offset in CUBE}),
        workbook(Cube=[row for offset in CUBE for row in [[f"ATM{int(offset):+d}bp"], *matrix(offset), []]]),
        delimited([row for offset in CUBE for row in [["Offset", offset], *matrix(offset)]]),
        delimited([row for offset in CUBE for row in matrix(offset, f"ATM{int(offset):+d}")]),
        delimited([["Offset (bp)", "Expiry", "5Y"], *([k, *row] for k in CUBE for row in matrix(k)[1:])]),
    ],
    ids=["sheets", "titles", "named values", "corners", "column"],
)
def test_a_cube_as_one_matrix_for_each_strike(tmp_path, content):
    assert quoted(tmp_path, content, **NORMAL_BP) == CUBE_QUOTES


def test_a_matrix_takes_its_strike_from_its_settings(tmp_path):
    assert "swaption 5Y 10Y ATM+75bp" in quoted(tmp_path, MATRIX, strike="ATM+75bp", **NORMAL_BP)
    assert "ATM+50bp" in doubt(tmp_path, "ATM+50bp\n" + MATRIX, strike="ATM+75bp", **NORMAL_BP).replace(
        "atm", "ATM"
    )
    assert "`tenor`" in doubt(
        tmp_path, "expiry,2,3\n1Y,90,91\n", instrument="swaption", strikes="absolute", **NORMAL_BP
    )


def test_each_grid_of_a_file_has_its_own_type_and_unit(tmp_path):
    text = "Normal vols (bp)\nExpiry,2Y\n1Y,96\n\nBlack vols (%)\nExpiry,2Y\n2Y,26\n\n"
    text += "Caps: Black (%)\nMaturity,2%\n5Y,30\n"
    market = read_market(one_file(tmp_path, text))
    assert listing(market) == {"swaption 1Y 2Y ATM": 0.0096, "swaption 2Y 2Y ATM": 0.26, "cap 5Y 0.02": 0.3}
    assert "black quotes" in doubt(tmp_path, text, type="normal")
    assert "lies among the rows" in doubt(tmp_path, "Expiry,2Y\n1Y,96\nBlack vols\n2Y,26\n", **NORMAL_BP)


def test_a_grid_may_have_the_columns_of_a_list_beside_its_labels(tmp_path):
    header = "Source,Ccy,Model,Date,Expiry,Tenor,-100,0,100\n"
    rows = "X,EUR,black,2024-03-19,1,2,33,30,29\nX,USD,black,2024-03-19,1,2,43,40,39\n"
    assert list(quoted(tmp_path, header + rows, unit="%").values()) == [0.33, 0.3, 0.29]
    by_date = "Date,Expiry,2Y\n2024-03-18,1Y,80\n2024-03-19,1Y,81\n"
    assert quoted(tmp_path, by_date, **NORMAL_BP) == {"swaption 1Y 2Y ATM": 0.0081}


def test_a_merged_heading_over_a_matrix_in_a_workbook(tmp_path):
    rows = [["Normal vols (bp)"], [None, "Expiry", "Swap tenor"], [None, None, "2Y", "10Y"]]
    rows += [["Option", "6M", 101.5, 92], [None, "5Y", None, 88]]
    assert quoted(tmp_path, workbook(merged=["A1:D1", "B2:B3", "C2:D2", "A4:A5"], Vols=rows)) == MATRIX_QUOTES


def test_a_strip_of_caplets_on_dates_is_no_history(tmp_path):
    text = "Start Date,End Date,Strike %,Vol bp\n2025-03-19,2025-09-19,2.5,61\n2025-09-19,2026-03-19,2.5,70\n"
    market = read_market(one_file(tmp_path, text, instrument="caplet", type="normal"))
    assert [(caplet.start, caplet.strike) for caplet in market.trades] == [(1, 0.025), (549 / 365, 0.025)]


EURIBOR, SOFR = {"index": "Euribor6M", "period": "6M"}, {"index": "SOFR", "backward_looking": True}


@pytest.mark.parametrize(
    ("keys", "market", "own", "expected"),
    [
        ("CAPFLOOR/RATE_NVOL/EUR/5Y/6M/false/true/0.01", EURIBOR, {}, ["cap 5Y ATM+100bp"]),
        ("CAPFLOOR/RATE_NVOL/EUR/4Y/6M/0/0/0.02", EURIBOR, {"instrument": "caplet"}, ["caplet 4Y 6M 0.02"]),
        (
            "CAPFLOOR/RATE_NVOL/EUR/4Y/6M/1/1/0 CAPFLOOR/RATE_NVOL/EUR/5Y/1D/1/1/0",
            EURIBOR,
            {},
            ["cap 4Y ATM"],
        ),
        ("CAPFLOOR/RATE_NVOL/EUR/4Y/3M/1/1/0 CAPFLOOR/RATE_NVOL/EUR/5Y/1D/1/1/0", SOFR, {}, ["cap 5Y ATM"]),
        (
            "SWAPTION/RATE_NVOL/EUR/SOFR/1Y/2Y/ATM CAPFLOOR/RATE_NVOL/EUR/5Y/1D/1/1/0",
            SOFR,
            {},
            ["swaption 1Y 2Y ATM", "cap 5Y ATM"],
        ),
        (
            "SWAPTION/RATE_NVOL/EUR/ESTER/1Y/2Y/ATM SWAPTION/RATE_NVOL/EUR/3Y/2Y/ATM",
            SOFR | {"index": "€STR"},
            {},
            ["swaption 1Y 2Y ATM"],
        ),
        (
            "SWAPTION/RATE_NVOL/EUR/ESTER/1Y/2Y/ATM SWAPTION/RATE_NVOL/EUR/3Y/2Y/ATM",
            EURIBOR,
            {},
            ["swaption 3Y 2Y ATM"],
        ),
    ],
)
def test_ore_keys_mean_what_they_mean_in_ore(tmp_path, keys, market, own, expected):
    text = "".join(f"20240319 {name} 0.008\n" for name in keys.split())
    assert list(quoted(tmp_path, text, market=market, **own)) == expected


def test_an_ore_surface_of_another_index_is_refused_and_a_zero_is_no_quote(tmp_path):
    assert "on 'ESTER'" in doubt(
        tmp_path, "20240319 SWAPTION/RATE_NVOL/EUR/ESTER/1Y/2Y/ATM 0.008", market=EURIBOR
    )
    assert quoted(
        tmp_path, "20240319 SWAPTION/RATE_NVOL/EUR/ESTER/1Y/2Y/ATM 0.008", market=EURIBOR, tag="ESTR"
    )
    smile = {"ATM": 0.007, "Smile/-0.02": 0, "Smile/-0.01": 0, "Smile/0.01": 0.0078}
    text = "".join(f"20240319 SWAPTION/RATE_NVOL/EUR/2Y/5Y/{name} {vol}\n" for name, vol in smile.items())
    assert read_market(one_file(tmp_path, text)).rows.quote.tolist() == ["0.007", "", "", "0.0078"]


def test_a_euribor_6m_market_warns_of_the_quotes_that_are_on_3m(tmp_path):
    def warnings(tenor):
        return read(
            tmp_path, quotes(f"swaption,2Y,{tenor},ATM,normal,0.008,"), preset="Euribor6M", period=None
        ).warnings

    assert "3M Euribor" in warnings("1Y")[0]
    assert not warnings("2Y")


def test_what_a_title_may_say_of_a_matrix_is_never_passed_over(tmp_path):
    for title in ("ATM minus 50bp", "100bp OTM payers"):
        assert '"strike"' in doubt(tmp_path, f"{title}\nExpiry,2Y\n1Y,90\n", **NORMAL_BP)
    assert "also given as 2%" in doubt(
        tmp_path, "Shift,1%,2%\nExpiry,2Y,5Y\n1Y,20,21\n", type="black", unit="%"
    )
    market = read_market(one_file(tmp_path, "Expiry,2Y\n1Y,90\n\nForwards\nExpiry,2Y\n2Y,3.1\n", **NORMAL_BP))
    assert (list(listing(market)), "table is ignored" in market.warnings[0]) == (["swaption 1Y 2Y ATM"], True)


@pytest.mark.parametrize(
    ("title", "corner", "across", "own"),
    [
        ("", "Expiry (M) / Tenor (Y)", "2,10", {}),
        ("", "Option tenor (months) x Swap tenor (years)", "2,10", {}),
        ("Expiries in months\n", "Expiry", "2Y,10Y", {}),
        ("Expiry in months; tenor in years\n", "Expiry / Tenor", "2,10", {}),
        ("Expiries: months\n", "Expiry", "2Y,10Y", {}),
        ("", "ExpiryMonths/TenorYears", "2,10", {}),
        ("", "Expiry / Tenor (months)", "24,120", {}),
        ("", "Expiry / Tenor", "2,10", {"expiry_unit": "months"}),
    ],
)
def test_each_axis_of_a_matrix_has_its_own_unit(tmp_path, title, corner, across, own):
    text = f"{title}{corner},{across}\n6,101.5,92\n60,,88\n"
    assert quoted(tmp_path, text, **NORMAL_BP, **own) == MATRIX_QUOTES


def test_tenors_in_months_may_or_may_not_take_in_the_expiries(tmp_path):
    for title in ("Tenors in months", "Counted in months"):
        assert '"expiry_unit"' in doubt(tmp_path, f"{title}\nExpiry / Tenor,2Y\n6,90\n", **NORMAL_BP)


@pytest.mark.parametrize(
    "text",
    [
        "Strike,1Y,2Y\nATM,31,30\n2.5%,35,33\n",
        "Strike (%) \\ Maturity,1Y,2Y\n2.5,35,33\nATM,31,30\n",
    ],
)
def test_a_cap_grid_may_have_its_strikes_down(tmp_path, text):
    assert quoted(tmp_path, text, type="black", unit="%") == CAP_QUOTES


@pytest.mark.parametrize("first", ["Date", ""])
def test_a_row_of_data_never_serves_as_the_header(tmp_path, first):
    text = f"{first},ABC1 Curncy,ABC2 Curncy\n2024-03-15,30,20\n2024-03-18,31,21\n2024-03-19,32,22\n"
    assert "header" in doubt(tmp_path, text, type="black", unit="%")


@pytest.mark.parametrize(
    "word", ["European Swaption", "swaption_european", "IR swaptions", "Vanilla payer swaption"]
)
def test_words_that_are_true_of_every_quote_change_nothing(tmp_path, word):
    assert read(tmp_path, quotes(f"{word},2Y,5Y,ATM,normal,0.009,")).quotes.instrument[0] == "swaption"


def test_matrices_that_lack_their_strikes_get_one_error_that_says_so(tmp_path):
    files = {f"{offset}.csv": delimited(matrix(offset)) for offset in CUBE}
    message = refusal(tmp_path, files=files, quotes=list(files), **NORMAL_BP)
    assert ('"strike"' in message, "duplicates" in message, "\n" in message) == (True, False, False)


def test_a_euribor_6m_market_leaves_out_fixed_strikes_that_are_on_3m(tmp_path):
    rows = {
        "swaption,2Y,1Y,3%,normal,0.008,,": "other_index",
        "cap,,2Y,3%,normal,0.008,,": "other_index",
        "cap,,18M,3%,normal,0.008,,6M": "fitted",
        "cap,,3Y,3%,normal,0.008,,": "fitted",
        "swaption,2Y,1Y,ATM+50bp,normal,0.008,,": "fitted",
    }
    market = read(tmp_path, quotes(*rows).replace("shift", "shift,period"), preset="Euribor6M", period=None)
    assert market.quotes.status.tolist() == list(rows.values())
    assert any("row 2: left out" in warning for warning in market.warnings)
