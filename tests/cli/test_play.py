from tests.support.cli import rtspindle


def test_a_folder_is_refused_as_a_folder_even_if_it_has_no_name(tmp_path):
    result = rtspindle("play", ".", cwd=tmp_path)
    assert result.returncode == 1 and "is a folder" in result.stderr
