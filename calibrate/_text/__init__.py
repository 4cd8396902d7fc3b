"""Words, numbers, tenors and dates as people write them, and what is wrong with them. It opens no file."""

from . import tenors
from .findings import Findings, at
from .numbers import CURRENCIES, MULTIPLES, UNITS, Number, Style, as_number, number, rate, spell
from .spelling import choice, clean, key, listed, quoted, spellings, words
from .tenors import Date, Tenor, When
