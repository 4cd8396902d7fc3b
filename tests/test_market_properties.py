"""Any spelling of a market gives the same market, and any bytes give a market or a clear error."""

import json
from decimal import Decimal

import numpy as np
import pytest
from desk import PLAIN, delimited, flat_curve, quotes, read, workbook, write
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from test_bootstrap import TWO_CURVES
from test_market_layouts import HISTORY, MATRIX, ORE

import jaxlibor as jl
from calibrate._errors import InputError
from calibrate._market import Conventions
from calibrate._readers import read_market, read_trades

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
pick = st.sampled_from
HEADERS = {
    "instrument": ["instrument", "Product", "Instrument Type"],
    "expiry": ["expiry", "Option Expiry", "option_tenor"],
    "tenor": ["tenor", "Swap Tenor", "Maturity"],
    "strike": ["strike", "K", "Strike Rate"],
    "quote_type": ["quote_type", "Quote Type", "vol-type"],
    "quote": ["quote", "Volatility", "implied vol"],
    "shift": ["shift", "Displacement"],
}
TYPES = {
    "normal": ["normal", "Bachelier"],
    "black": ["black", "Lognormal"],
    "shifted_black": ["shifted_black", "Shifted Black", "SLN"],
}


@st.composite
def terms(draw):
    """Months, and rates in hundredths of a basis point."""
    instrument, kind = draw(pick(["cap", "caplet", "swaption"])), draw(pick(list(TYPES)))
    relative = draw(st.booleans())
    lowest = -19_000 if relative else 1_000 if kind == "black" else -9_000
    return {
        "instrument": instrument,
        "expiry": None if instrument == "cap" else draw(st.integers(1, 120)),
        "tenor": 3 if instrument == "caplet" else 6 * draw(st.integers(2, 40)),
        "strike": (relative, draw(st.integers(lowest, 60_000))),
        "quote_type": kind,
        "quote": draw(st.integers(2_000, 20_000) if kind == "normal" else st.integers(100_000, 900_000)),
        "shift": 20_000 if kind == "shifted_black" else None,
    }


def spelled(row, choose, comma=False):
    """`choose` takes one of a list of spellings, of which the first is the standard one."""

    def number(size, sign=""):
        power, unit = choose([(6, ""), (4, "%"), (4, " %"), (2, "bp"), (2, " bps")])
        digits = format(Decimal(abs(size)).scaleb(-power).normalize(), "f")
        return (choose(["-", "−", "–"]) if size < 0 else sign) + digits.replace(".", ",."[not comma]) + unit

    def tenor(months):
        years, rest = divmod(months, 12)
        forms = [f"{months}M", f"{months} months", f"{months}mo", f"{years}Y{rest}M"]
        return choose(forms + ([] if rest else [f"{years}Y", f"{years}Yr", f"{years} y", f"{years}"]))

    relative, size = row["strike"]
    cased = choose([str, str.upper, str.title])
    return {
        "instrument": cased(row["instrument"]),
        "expiry": "" if row["expiry"] is None else tenor(row["expiry"]),
        "tenor": tenor(row["tenor"]),
        "strike": choose(["ATM", "atm", "ATM "]) + number(size, "+") if relative else number(size),
        "quote_type": cased(choose(TYPES[row["quote_type"]])),
        "quote": number(row["quote"]),
        "shift": "" if row["shift"] is None else number(row["shift"]),
    }


@settings(seeded, max_examples=150)
@given(st.lists(terms(), min_size=1, max_size=5, unique_by=lambda row: row["strike"]), st.data())
def test_any_spelling_of_a_market_gives_the_same_market(tmp_path, rows, data):
    def choose(options):
        return data.draw(pick(options))

    rows = [*rows, dict(rows[0], instrument="swaption", expiry=200, tenor=24, strike=(True, 0))]
    clean = read(
        tmp_path,
        quotes(*(",".join(spelled(row, lambda forms: forms[0]).values()) for row in rows)),
        strikes="absolute",
    )
    separator, order = choose([",", ";", "\t", "|", "xlsx"]), data.draw(st.permutations(list(HEADERS)))
    comma, pad = separator != "," and choose([False, True]), choose(["", " ", "\u00a0"])
    cased = choose([str, str.upper, str.lower])
    table = choose([[], [["Volatilities, as of close"], []], [["# exported"], ["Desk", "Zürich"]]])
    table = [*table, [cased(choose(HEADERS[name])) for name in order]]
    for row in rows:
        cells = spelled(row, choose, comma)
        table += [[pad + cells[name] + pad for name in order], *choose([[], [[]], [[""] * 7]])]
    if separator == "xlsx":
        content = workbook(Vols=table)
    else:
        text = delimited(table, separator, choose(["\n", "\r\n", "\r"]))
        encoding = choose(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        content = (text.replace("−", "–") if encoding == "cp1252" else text).encode(encoding)
    market = read(tmp_path, content, strikes="absolute")
    assert market.trades == clean.trades
    assert market.quotes.drop(columns=["place", "label"]).equals(
        clean.quotes.drop(columns=["place", "label"])
    )


TRADES = (
    "id,instrument,expiry,tenor,strike,notional,fixing,exercises\na,cap,,5Y,ATM,1m,,\n"
    "b,bermudan_payer,1Y,4Y,3%,-2,,1Y;3Y\nc,floor,2024-02-01,2Y,0.03,1,4%,\nd,receiver,2025-01-02,2030-01-04,0.03,1,,\n"
)
LIST = quotes(
    "cap,,5Y,ATM,black,0.3,", "swaption,1Y,5Y,ATM-50bp,normal,85bp,", "payer,2Y,2Y,0.03,premium,0.01,"
)
SAMPLES = [
    *(("quotes.csv", text) for text in (LIST, MATRIX, ORE, "Normal vols (bp)\n" + HISTORY)),
    ("quotes.csv", "Normal (bp)\nexpiry,tenor,-200,0,200\n1Y,5Y,95,90,104\n,10Y,93,88,101\n"),
    ("quotes.csv", "Black %\nExpiry,ATM,2%,3%\n1Yr,31,35,30\n2Yr,30,33,29\n"),
    ("quotes.csv", workbook(Vols=[line.split(",") for line in LIST.splitlines()])),
    *(
        ("curve.csv", text)
        for text in (flat_curve(), TWO_CURVES, "date,discount\n2024-03-19,1\n2044-03-19,0.5\n")
    ),
    ("market.json", json.dumps(PLAIN | {"quotes": [{"file": "quotes.csv", "unit": "decimal"}]})),
    ("trades.csv", TRADES),
]
TOKENS = [
    *b',;\t\n"-+.%0919eYMD/#()[]{} \0\xff',
    b"ATM",
    b"nan",
    b"1e308",
    b"1e-320",
    b"bp",
    b"2024-03-19",
    b"9" * 30,
]
fragments = pick([bytes([token]) if isinstance(token, int) else token for token in TOKENS]) | st.binary(
    max_size=3
)


def outcome(folder, name, content, preset):
    """Either sound numbers or an `InputError` whose every line names a file."""
    market = {"preset": preset, "type": "normal" if b"Expiry,2Y" in content else None}
    write(folder, files={"quotes.csv": LIST, name: content}, unit=market["type"] and "bp", **market)
    try:
        if name == "trades.csv":
            curve, conventions = jl.Curve([40.0], [0.3]), Conventions.from_json(PLAIN | {"preset": preset})
            trades = read_trades(folder / name, conventions, curve).trades
            return jl.Book(filter(None, trades)) if any(trades) else trades
        fitted = read_market(folder).quotes.query("status == 'fitted'")
    except InputError as error:
        wrong = [line for line in str(error).split("\n") if str(folder) not in line or len(line) > 1500]
        return pytest.fail(wrong[0]) if wrong else None
    assert np.isfinite(fitted[["strike", "forward", "annuity", "vol"]].to_numpy()).all()
    assert (fitted[["annuity", "vol", "maturity"]] > 0).all(axis=None)
    return fitted


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
@settings(seeded, max_examples=100)
@given(
    st.lists(st.tuples(st.integers(0, 9999), st.integers(0, 6), fragments | st.just(b"")), max_size=3),
    pick([None, "Euribor3M"]),
)
def test_a_damaged_file_gives_a_market_or_a_clear_error(tmp_path, sample, edits, preset):
    name, content = SAMPLES[sample]
    content = content if isinstance(content, bytes) else content.encode()
    for position, cut, insert in edits:
        position %= len(content)
        content = content[:position] + insert + content[position + cut :]
    assert outcome(tmp_path, name, content, preset) is not None or edits


@settings(seeded, max_examples=200)
@given(pick(["quotes.csv", "curve.csv", "market.json", "trades.csv"]), st.lists(fragments).map(b"".join))
def test_any_bytes_give_a_market_or_a_clear_error(tmp_path, name, content):
    outcome(tmp_path, name, content, None)
