"""A made-up database in the real schema. None of its places or numbers is real."""

from pathlib import Path

EXAMPLE = Path(__file__).resolve().parent
