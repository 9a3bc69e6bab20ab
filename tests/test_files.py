import errno
import sys

import pytest

from rtspindle.files import explain, replace_file, replacing


def test_a_fault_in_another_file_is_not_blamed_on_the_one_being_written(tmp_path):
    (tmp_path / "events.json").mkdir()
    with pytest.raises(OSError) as caught, replacing(tmp_path / "events.tsv"):
        replace_file(tmp_path / "events.json", b"{}")
    assert explain(caught.value).startswith(f"{tmp_path / 'events.json'}: ")
    assert [path.name for path in tmp_path.iterdir()] == ["events.json"]


def test_a_file_that_another_program_holds_is_named_or_else_replaced(tmp_path):
    table = tmp_path / "cohort.tsv"
    table.write_bytes(b"old")
    assert "permissions" in explain(PermissionError(errno.EACCES, "Permission denied", str(table)))
    with table.open("rb"):
        if sys.platform == "win32":
            with pytest.raises(PermissionError) as caught:
                replace_file(table, b"new")
            assert explain(caught.value).startswith(f"{table} is open in another program, such as Excel.")
            assert table.read_bytes() == b"old"
        else:
            replace_file(table, b"new")
            assert table.read_bytes() == b"new"
    assert list(tmp_path.iterdir()) == [table]
