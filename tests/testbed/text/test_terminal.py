import pytest

from testbed.text.terminal import notice, printable


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("Büro [red] 5°", "Büro [red] 5°"),
        ("\x1b[2Ja\r\n", r"\x1b[2Ja\r\n"),
        ("\x9b31m", r"\x9b31m"),
        ("a\u202eb\udcff", r"a\u202eb\udcff"),
    ],
)
def test_only_what_a_terminal_acts_on_is_escaped(text, shown):
    assert printable(text) == shown


def test_a_notice_keeps_its_lines_and_goes_to_standard_error(capsys):
    notice("one\x07\ntwo")
    assert capsys.readouterr() == ("", "one\\x07\ntwo\n")
