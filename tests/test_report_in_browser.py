"""What only a browser can show: sorting, filtering, colours, and what is in view."""

import dataclasses
import html
import json
import os
import shutil
import subprocess

import pytest
from reports import IDS, PRICES, risk, risk_page

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="Chromium is not on the PATH")

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1440,900 --dump-dom"
)
USER = """<script>
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const under = title => {
  let box = all("h2").find(heading => heading.textContent === title);
  while (!box.matches(".sortable")) box = box.nextElementSibling;
  return box;
};
const shown = box => all("tbody tr", box).filter(row => row.offsetHeight).map(row => row.cells[0].innerText);
const click = (box, name) => {
  all("button", box).find(button => button.textContent === name).click();
  return shown(box);
};
const isRed = cell => {
  const [red, green] = getComputedStyle(cell).color.match(/\\d+/g);
  return red > 2 * green;
};
const trades = under("Trades"), filter = trades.querySelector("input");
const seen = {
  bottoms: all("#largest table").map(table => table.getBoundingClientRect().bottom),
  red: all("td, .tiles b").filter(isRed).map(cell => cell.textContent),
  price: [click(trades, "price"), click(trades, "price")],
  vol: [click(trades, "normal vol bp"), click(trades, "normal vol bp")],
  id: click(trades, "id"),
  expiry: click(under("Correlation"), "pair and expiry"),
};
filter.value = "PAYER t2";
filter.dispatchEvent(new Event("input"));
seen.filtered = shown(trades);
document.title = JSON.stringify(seen);
</script>"""


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    warned = dataclasses.replace(risk(), warnings=tuple(f"warning {number}" for number in range(30)))
    (page := folder / "report.html").write_text(risk_page(warned) + USER, encoding="utf-8")
    # Chromium refuses to run as root with its sandbox.
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *FLAGS.split(), *as_root, f"--user-data-dir={folder / 'profile'}", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return json.loads(html.unescape(dom.split("<title>")[1].split("</title>")[0]))


def test_numbers_sort_by_value_up_and_then_down(seen):
    rising = [name for _, name in sorted(zip(PRICES, IDS, strict=True))]
    assert seen["price"] == [rising, rising[::-1]]


def test_blanks_sort_last_both_ways(seen):
    assert seen["vol"] == [[*IDS[1:], IDS[0]], [*IDS[:0:-1], IDS[0]]]


def test_names_sort_by_the_numbers_and_tenors_in_them(seen):
    assert seen["id"][2:] == IDS[2:]
    assert [name.split()[-1] for name in seen["expiry"]] == ["3M", "1Y", "18M", "2Y", "10Y"]


def test_the_filter_keeps_the_rows_that_have_every_word(seen):
    assert seen["filtered"] == ["T2", "T20", "T21", "T22"]


def test_red_is_for_negative_numbers(seen):
    assert "-12,000" in seen["red"]
    assert all(text.startswith("-") for text in seen["red"])


def test_the_largest_buckets_need_no_scrolling_however_many_warnings_there_are(seen):
    assert len(seen["bottoms"]) == 3
    assert max(seen["bottoms"]) < 700
