import sqlite3
from contextlib import closing
from pathlib import Path

from hil.nightly.history import History
from hil.nightly.summary import summary


def test_a_history_of_version_1_is_still_read_and_added_to(tmp_path):
    history = History(tmp_path)
    with closing(sqlite3.connect(history.path)) as db:
        db.executescript(Path(__file__).with_name("history-1.sql").read_text(encoding="utf-8"))
    nights = history.up_to(history.names()[3], 90)
    assert [night.results[0].firmware for night in nights] == ["2.1", "2.2", "2.3", "2.4"]
    assert any(line.startswith("DRIFT virtual-ev (virtual)") for line in summary(nights))
    history.begin("later", "")
    history.add("later", nights[0].results[0])
    assert history.night("later").results == nights[0].results
