import pytest

from dikeopt_core import read_database
from dikeopt_core.example import EXAMPLE


@pytest.fixture(scope="session")
def clean():
    """The digest of the example as it is bundled."""
    return read_database(EXAMPLE).digest
