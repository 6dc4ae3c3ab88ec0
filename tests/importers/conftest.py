import pytest

from hil.importers.logs import read_log
from tests.importers.made_up_log import text


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "시험 1.csv"
        content = text(content) if isinstance(content, dict) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_log(path, **options)

    return run
