"""From bytes to tables of named cells. Each column and title is understood, is a label, or is refused."""

from .entries import File, Files, one_file
from .finding import read_tables
from .schema import Schema
from .settings import COMPOUNDINGS, QUOTE_TYPES, STRIKE_KINDS, Settings
from .sheets import Note, Sheet, Source
from .table import NoTable, Record, Table
