import pytest

import spikelib as sl
from tests.files import write


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        paths = [write(tmp_path, f"{i}.csv", text) for i, text in enumerate(texts)]
        return sl.read_market(paths, **options)

    return read
