"""Each column, title and setting is understood, is a label, or is refused."""

import json
import re

import numpy as np
import pytest
from desk import PLAIN, delimited, listing, quotes, read, refusal, workbook, write
from hypothesis import given, settings
from hypothesis import strategies as st
from test_market_properties import pick, seeded

from calibrate._errors import InputError
from calibrate._market import Conventions
from calibrate._readers import read_correlations, read_fixings, read_market, read_trades

SMILE = [["instrument", "expiry", "tenor", "strike", "vol"], ["swaption", "5Y", "5Y", "0.01", "0.2"]]
SMILE += [["swaption", "2Y", "10Y", "0.02", "0.22"]]
CAPS = [
    ["instrument", "tenor", "strike", "vol"],
    ["cap", "3Y", "0.03", "0.05"],
    ["cap", "5Y", "0.03", "0.04"],
]
MATRIX = [["expiry", "2Y", "5Y"], ["1Y", "0.2", "0.21"], ["5Y", "0.19", "0.18"]]
ZEROS = [["tenor", "zero"], ["2", "0.03"], ["20", "0.035"]]
TRADES = [
    ["id", "instrument", "expiry", "tenor", "strike", "notional"],
    ["a", "payer", "1Y", "5Y", "0.01", "10"],
]
TRADES += [["b", "payer", "2Y", "5Y", "0.02", "20"]]


def swap(rows, column, *cells):
    """With other cells in a column, or with one more column."""
    i = rows[0].index(column) if column in rows[0] else len(rows[0])
    cells = [column, *cells * (1 if len(cells) > 1 else len(rows) - 1)]
    return [[*row[:i], cell, *row[i + 1 :]] for row, cell in zip(rows, cells, strict=True)]


NORMAL = swap(swap(SMILE, "vol", "0.012"), "quote_type", "normal")
PLAIN_FILES = {"quotes.csv": NORMAL, "curve.csv": ZEROS, "trades.csv": TRADES}


def change(file, before, after, columns="", titles="", **own):
    """Ways to say, in a file that is `before`, what `after` spells out. Columns are `headers = cells`."""
    headers, _, cells = columns.partition(" = ")
    ways = [("column", (header, cell)) for header in headers.split("|") for cell in cells.split("|") if cell]
    ways += [(place, text) for text in titles.split("|") if text for place in ("title", "footer")]
    return st.tuples(st.just((file, before, after)), pick(ways + [("setting", item) for item in own.items()]))


def matrix_as_list(strike):
    rows = [
        ["swaption", row[0], tenor, strike, vol]
        for row in MATRIX[1:]
        for tenor, vol in zip(MATRIX[0][1:], row[1:], strict=True)
    ]
    return [SMILE[0], *rows]


CHANGES = st.one_of(
    change(
        *("quotes.csv", SMILE, swap(SMILE, "shift", "2%")),
        "Shift Size|SLN shift|shift_amount|Displacement|Displaced by|LognormalShift = 2%|0.02|200bp",
        "Shift 2%|vols, shift = 0.02|2% shifted lognormal|Shifted Black (2%)|Displacement: 200bp|SLN vols",
        shift="2%",
    ),
    change(
        *("quotes.csv", SMILE, swap(SMILE, "strike", "ATM+0.01", "ATM+0.02")),
        "strike_type|Strike Convention|Strike basis|Kind of strike|Quoted as = relative|offset|Offset",
        "Strikes are offsets from ATM|Relative strikes|Smile by moneyness",
        strikes="offset",
    ),
    change(
        *("quotes.csv", NORMAL, swap(NORMAL, "strike", "0.01%", "0.02%")),
        "Strike unit|strike_units|K in = %|percent",
        "Strikes in %|JPY swaptions (strikes in percent)|Normal vols; strike (%)",
        strike_unit="%",
    ),
    change(
        *("quotes.csv", CAPS, swap(CAPS, "period", "6M")),
        "freq|Cap Frequency|Reset freq|Payment frequency|Pay Freq = 6M|semiannual|0.5|2",
        "Semi-annual caps|Caps on 6M Euribor|Frequency: 6M|Cap vols, semiannual|Caps vs 6M",
        period="6M",
    ),
    change(
        *("quotes.csv", CAPS, swap(CAPS, "vol", *(repr(vol * 252**0.5) for vol in (0.05, 0.04)))),
        "Vol basis|Horizon|Per = daily|per day",
        "Vols per day|Daily vols|Black vol/day",
        days_per_year=252,
    ),
    change(
        *("quotes.csv", CAPS, swap(CAPS, "quote_type", "normal")),
        "Model|Vol convention|Formula|Type = normal|Normal|Bachelier",
        "Normal vols|Bachelier volatilities",
    ),
    change(
        *("quotes.csv", MATRIX, matrix_as_list("ATM+75bp")),
        "Offset|Strike offset|Moneyness|Spread to ATM = 75bp|+75bp|0.0075",
        "ATM+75bp|Swaption vols, ATM + 75 bp|Strike offset: +75bp|Vols at +75bp|ATM+75",
        strike="ATM+75bp",
    ),
    change(
        *("curve.csv", ZEROS, swap(ZEROS, "zero", "0.03%", "0.035%")),
        "Unit|Units|Rate unit|Quoted in = %|percent",
        "Zero rates in %|JPY curve (%)|Rates are in per cent",
        unit="%",
    ),
    change(
        *("curve.csv", swap(ZEROS, "tenor", "12", "150"), swap(ZEROS, "tenor", "12M", "150M")),
        "Unit|Term unit|Period type|In = MO|months",
        "Tenors in months|Term (months)",
    ),
    change(
        *("curve.csv", ZEROS, swap(ZEROS, "zero", *(repr(float(np.log1p(rate))) for rate in (0.03, 0.035)))),
        "Compounding|Comp|Rate convention|Compounded = annual|Annual",
        "Annually compounded zero rates|Compounding: annual|Zero curve, annual compounding",
        compounding="annual",
    ),
    change(
        *("trades.csv", TRADES, swap(TRADES, "notional", "-10", "-20")),
        "B/S|Buy or Sell|L/S|Our side|Dir|Way = S|Sell|short|SOLD",
        "Sold swaptions|Short positions|Options written",
    ),
    change(
        *("trades.csv", TRADES, swap(TRADES, "notional", "-10", "-20")), "Long|is_buy|Bought? = FALSE|0|No"
    ),
    change(*("trades.csv", TRADES, swap(TRADES, "notional", "-10", "-20")), "Sign|Quantity|Multiplier = -1"),
    change(
        *("trades.csv", TRADES, swap(TRADES, "notional", "10m", "20m")),
        "Notional unit|Scale|Units|In = millions|mm",
        "Notionals in millions|Book (EUR mm)|Amounts in EUR mn|All figures in millions",
        notional_unit="m",
    ),
    change(
        *("trades.csv", TRADES, swap(TRADES, "strike", "0.01%", "0.02%")),
        "Strike unit|Rate in = %",
        "Strikes in %|Rates in percent|JPY book (%)",
        strike_unit="%",
    ),
    change(
        *("trades.csv", TRADES, swap(TRADES, "instrument", "bermudan_payer")),
        "Exercise Style|Option style|Ex = Bermudan",
        "Bermudan swaptions",
    ),
)


def outcome(folder, file, rows, form, own=None):
    """The numbers that a file leads to."""
    files = {name: delimited(table) for name, table in PLAIN_FILES.items()}
    files[file] = workbook(Sheet1=rows) if form == "xlsx" else delimited(rows, form)
    entries = {name: {"file": name} | (own if own and name == file else {}) for name in files}
    files["market.json"] = json.dumps(
        PLAIN | {"type": "black", "quotes": entries["quotes.csv"], "curve": entries["curve.csv"]}
    )
    write(folder, files=files)
    market = read_market(folder)
    trades = read_trades(
        entries["trades.csv"] | {"file": folder / "trades.csv"}, market.conventions, market.curve
    ).trades
    numbers = market.quotes[["strike", "forward", "annuity", "vol"]].round(13).to_numpy().tolist()
    return numbers, market.source.rates.round(14).tolist(), trades


@settings(seeded, max_examples=100)
@given(CHANGES, pick([",", ";", "\t", "xlsx"]), st.integers(0, 6), pick([str, str.upper, str.lower]))
def test_a_change_of_meaning_gives_the_right_market_or_a_refusal(tmp_path, case, form, position, cased):
    (file, before, after), (way, how) = case
    right, rows, own = outcome(tmp_path, file, after, ","), before, None
    assert right != outcome(tmp_path, file, before, ",")
    if way == "column":
        rows = [
            [*row[:position], cell, *row[position:]]
            for row, cell in zip(before, [cased(how[0]), how[1], how[1]], strict=True)
        ]
    elif way == "setting":
        own = dict([how])
    else:
        rows = [[cased(how)], [], *before] if way == "title" else [*before, [], [f"Note: {cased(how)}"]]
    try:
        assert outcome(tmp_path, file, rows, form, own) == right
    except InputError:
        assert way != "setting"


OTHER_FILES = {
    "fixings.csv": [["date", "rate"], ["2024-03-15", "0.039"], ["2024-03-18", "0.04"]],
    "correlations.csv": [
        ["expiry", "tenor1", "tenor2", "correlation"],
        ["1Y", "2Y", "9Y", "0.8"],
        ["5Y", "2Y", "9Y", "0.9"],
    ],
}
KINDS = [
    *PLAIN_FILES.items(),
    *OTHER_FILES.items(),
    ("quotes.csv", MATRIX),
    ("quotes.csv", [["maturity", "1%", "2%"], ["5Y", "0.2", "0.21"], ["7Y", "0.19", "0.2"]]),
    (
        "quotes.csv",
        [["expiry", "tenor", "ATM", "+50bp"], ["1Y", "5Y", "0.2", "0.21"], ["2Y", "5Y", "0.2", "0.22"]],
    ),
    (
        "quotes.csv",
        [
            ["date", "2Y", "5Y", "7Y"],
            ["2024-03-18", "0.2", "0.2", "0.2"],
            ["2024-03-19", "0.3", "0.2", "0.2"],
        ],
    ),
    ("curve.csv", [["instrument", "tenor", "rate"], ["swap", "2Y", "3%"], ["swap", "20Y", "3.2%"]]),
    ("curve.csv", [["time", "discount"], ["2", "0.94"], ["20", "0.5"]]),
]


def numbers(folder, file, rows, form, own=None):
    if file not in OTHER_FILES:
        return outcome(folder, file, rows, form, own)
    write(folder, files={file: workbook(Sheet1=rows) if form == "xlsx" else delimited(rows, form)})
    entry = {"file": folder / file, **(own or {})}
    if file == "fixings.csv":
        return read_fixings(entry, Conventions.from_json(PLAIN), [])
    return read_correlations(entry).to_dict("list")


syllables = st.lists(pick([a + b for a in "bdfgkvxz" for b in "aeiou"]), min_size=3, max_size=4).map("".join)
headers = st.tuples(
    pick(["", "", "Book ", "Strike ", "Swap ", "Trade "]), syllables, pick(["", " (%)", " Name", " 2"])
).map("".join)
cells = (
    pick(["0", "1", "-", "no", "3%", "5Y", "2024-03-19", "SOFR", "sell"])
    | syllables
    | st.floats(-9, 9).map(str)
)


@pytest.mark.parametrize("kind", range(len(KINDS)))
@settings(seeded, max_examples=10)
@given(
    st.lists(
        st.tuples(headers, cells, cells, st.integers(0, 7)),
        min_size=1,
        max_size=2,
        unique_by=lambda c: c[0][:9],
    ),
    pick([",", ";", "xlsx"]),
)
def test_any_other_column_is_refused_until_the_printed_setting_declares_it_a_label(
    tmp_path, kind, columns, form
):
    file, plain = KINDS[kind]
    rows = plain
    for *column, position in columns:
        rows = [[*row[:position], cell, *row[position:]] for row, cell in zip(rows, column, strict=True)]
    with pytest.raises(InputError, match="not understood") as caught:
        numbers(tmp_path, file, rows, form)
    entry = json.loads(re.search(r'\{"file".*', str(caught.value))[0])
    assert entry == {"file": file, "columns": dict.fromkeys(column[0] for column in columns)}
    assert numbers(tmp_path, file, rows, form, {"columns": entry["columns"]}) == numbers(
        tmp_path, file, plain, ","
    )


@pytest.mark.parametrize(("file", "rows"), KINDS)
def test_labels_need_no_setting_in_any_kind_of_file(tmp_path, file, rows):
    more = swap(swap(swap(rows, "Source", "X1"), "Last Updated", "yesterday"), "Remarks", "")
    assert numbers(tmp_path, file, more, ",") == numbers(tmp_path, file, rows, ",")


@pytest.mark.parametrize(
    "header", ["Broker Strike", "Client Side", "Floating Rate Source Code", "Stub ID", "Expiry (%)"]
)
def test_a_word_of_a_label_does_not_make_a_label_of_a_term(tmp_path, header):
    with pytest.raises(InputError, match="not understood"):
        outcome(tmp_path, "trades.csv", swap(TRADES, header, "1"), ",")


def test_the_printed_entry_keeps_the_files_settings_and_names_the_columns_of_all_its_tables(tmp_path):
    text = "Caps\nMaturity,2%,Zed\n5Y,30,1\n\nSwaptions\nExpiry,2Y,,Note\n1Y,26,7,x\n"
    message = refusal(tmp_path, text, quotes={"file": "quotes.csv", "type": "black", "unit": "%"})
    entry = json.loads(re.search(r'\{"file".*', message)[0])
    assert entry["columns"] == {"Zed": None, "column 3": None}
    assert listing(read(tmp_path, text, quotes=entry)) == {"cap 5Y 0.02": 0.3, "swaption 1Y 2Y ATM": 0.26}


def test_a_column_that_repeats_another_is_harmless_and_one_that_rivals_it_is_not(tmp_path):
    plain = outcome(tmp_path, "trades.csv", TRADES, ",")
    for header, *cells in (("Nominal", "10", "20"), ("Notional USD", "11", "22")):
        assert outcome(tmp_path, "trades.csv", swap(TRADES, header, *cells), ",") == plain
    with pytest.raises(InputError, match="'Nominal' is not understood"):
        outcome(tmp_path, "trades.csv", swap(TRADES, "Nominal", "11", "22"), ",")


@pytest.mark.parametrize(
    ("file", "title"),
    [
        *(
            ("trades.csv", title)
            for title in ("Notionals in lakhs", "Digital options", "Set in arrears", "Start: 2026-03-02")
        ),
        *(
            ("trades.csv", title)
            for title in ("USD swaptions", "Swaptions on SOFR", "Index: Acme 500", "Cash-settled")
        ),
        *(
            ("quotes.csv", title)
            for title in ("Vols x 100", "Strikes in deltas", "Mid-curve swaptions", "Term SOFR vols")
        ),
        *(("curve.csv", title) for title in ("Rates multiplied by 100", "GBP curve", "Euribor 6M", "ESTR")),
    ],
)
def test_a_title_that_speaks_of_the_numbers_and_is_not_true_or_not_understood_is_refused(
    tmp_path, file, title
):
    rows = [[title], *PLAIN_FILES[file]]
    with pytest.raises(InputError, match=r"the title|no curve of the market's own index"):
        outcome(tmp_path, file, rows, ",")
    assert outcome(tmp_path, file, rows, ",", {"titles": "ignore"}) == outcome(tmp_path, file, rows[1:], ",")


@pytest.mark.parametrize("file", PLAIN_FILES)
@pytest.mark.parametrize(
    "title",
    [
        "Acme Bank plc: rates desk",
        "Date: 19 March 2024",
        "Page 1 of 3",
        "Prices in this report are indicative",
        "EUR vs 3M Euribor, ESTR discounting",
        "Prime brokerage",
    ],
)
def test_an_ordinary_title_costs_nothing(tmp_path, file, title):
    rows = PLAIN_FILES[file]
    assert outcome(tmp_path, file, [[title], *rows], ",") == outcome(tmp_path, file, rows, ",")


def test_market_json_names_every_key_that_is_neither_a_setting_nor_a_label(tmp_path):
    text = delimited(NORMAL)
    assert "'zeta' or 'haircut'" in refusal(tmp_path, text, zeta=3, haircut=1)
    assert not read(tmp_path, text, _zeta=3, source="a broker", notes="close").warnings


def test_a_title_can_be_dismissed_and_one_that_is_true_costs_nothing(tmp_path):
    text = delimited(SMILE)
    expected = listing(read(tmp_path, text, type="black"))
    assert "normal quotes" in refusal(tmp_path, "Normal vols\n" + text, type="black")
    assert listing(read(tmp_path, "Normal vols\n" + text, type="black", titles="ignore")) == expected
    for title in (
        "EUR swaptions vs 3M Euribor - 19 Mar 2024",
        "Daily close, ATM +/- 200bp",
        "Unshifted Black vols",
    ):
        assert listing(read(tmp_path, f'"{title}"\n{text}', type="black")) == expected


@pytest.mark.parametrize(
    ("rows", "own"),
    [
        (SMILE, {"rows": "tenor"}),
        (SMILE, {"tag": "SOFR"}),
        (SMILE, {"sheet": "Caps"}),
        (SMILE, {"strike": "ATM+75bp"}),
        (SMILE, {"instrument": "cap"}),
        (SMILE, {"side": "bid"}),
        (SMILE, {"columns": {"Offer": "quote"}}),
        (SMILE, {"compounding": "annual"}),
        (MATRIX, {"strikes": "offset"}),
        ([["maturity", "1%", "2%"], ["5Y", "0.2", "0.2"]], {"strike": "ATM"}),
    ],
)
def test_a_setting_that_the_layout_cannot_honour_is_an_error(tmp_path, rows, own):
    message = refusal(tmp_path, delimited(rows), type="black", quotes={"file": "quotes.csv", **own})
    assert f'"{next(iter(own))}"' in message


@pytest.mark.parametrize("name", ["strike", "vol_unit", "cap_frequency"])
def test_market_json_refuses_what_it_would_have_to_drop(tmp_path, name):
    assert name in refusal(tmp_path, delimited(SMILE), type="black", **{name: "6M"})


def test_one_pass_reports_every_bad_row_of_every_file(tmp_path):
    rows = [
        "swaption,1Y,5Y,ATM,normal,0.0085,",
        "swaption,1Y,5Q,ATM,normal,0.0085,",
        "swaption,2Y,5Y,ATM,normal,85,",
        "swaption,3Y,0Y,ATM,normal,0.0085,",
        "swaption,4Y,5Y,-0.01,black,0.3,",
        "swaption,5Y,5Y,0,03,normal,0,01,",
        "swaption,6Y,5Y,ATM,normal,90,",
    ]
    message = refusal(tmp_path, quotes(*rows))
    assert sorted(line.split(": ")[0][-1] for line in message.splitlines()) == list("34567")
    assert "quotes.csv, row 8)" in message
    message = refusal(tmp_path, quotes(*rows[:2]), "time,discount\n1,x\n2,0.9\n3,-1\n")
    assert [line.split(": ")[0].split("/")[-1] for line in message.splitlines()] == [
        "quotes.csv, row 3",
        "curve.csv, row 2",
        "curve.csv, row 4",
    ]


def test_redundant_columns_of_quotes_are_checked(tmp_path):
    text = "instrument,expiry,maturity,length,strike,normal vol,fwd\nswaption,0.5,{},2,3%,90bp,{}\n"
    market = read(tmp_path, text.format(2.5, 3.05))
    assert (market.quotes.tenor[0], market.warnings) == (2, ())
    assert "is 15 bp from the curve's" in read(tmp_path, text.format(2.5, 3.2)).warnings[0]
    assert "not the expiry plus the tenor" in refusal(tmp_path, text.format(4, 3.05))
    assert "could be their ends" in refusal(
        tmp_path, "instrument,expiry,maturity,strike,normal vol\nswaption,6M,30M,ATM,90bp\n"
    )


def test_offsets_that_pass_for_strikes_are_refused(tmp_path):
    for strikes in (["-25bp", "ATM", "+25bp"], ["-0.005", "0", "0.005"], ["-0.01", "ATM"]):
        text = quotes(*(f"swaption,5Y,5Y,{strike},normal,0.009," for strike in strikes))
        assert '"strikes"' in refusal(tmp_path, text)
        assert read(tmp_path, text, strikes="offset").quotes.label[0].startswith("swaption 5Y 5Y ATM-")


def test_quotes_at_mid_or_on_one_side_and_those_not_available(tmp_path):
    text = "instrument,tenor,strike,bid,ask\ncap,5Y,ATM,84,87\ncap,7Y,ATM,#N/A,#N/A\n"
    for side, vol in [(None, 0.00855), ("ask", 0.0087)]:
        market = read(tmp_path, text, type="normal", unit="bp", side=side)
        assert (market.quotes.vol[0], market.quotes.status[1]) == (vol, "no_quote")


def test_json_is_refused_as_json(tmp_path):
    assert "JSON is not read" in refusal(tmp_path, json.dumps({"0": [{"Expiry": "1Y", "2Y": 83}]}, indent=1))
