import pytest

from testbed.errors import InputError
from testbed.text.encodings import read_text
from testbed.text.times import unix_time_s

TEXT = "# 132° at 100 m²\nrows = 10\n"
MARKED = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [("\ufeff", name) for name in MARKED] + [("", name) for name in [*MARKED[:3], "cp1252"]],
)
def test_every_encoding_reads_the_same(tmp_path, mark, encoding, ending):
    path = tmp_path / "file"
    path.write_bytes((mark + TEXT.replace("\n", ending)).encode(encoding))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x" * 101, "limit of 100 bytes"),
        (b"PK\x03\x04\0\0\0\0", "not text"),
        (TEXT.encode("utf-16")[:-1], "cut off"),
        (None, "cannot read"),
    ],
)
def test_unusable_files_are_refused(tmp_path, content, message):
    path = tmp_path / "file"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_text(path, 100)


def test_minutes_and_seconds_are_no_time_of_day():
    assert unix_time_s("10:01.50", 1.8e9) is None
    assert unix_time_s("10.01.50Z", 1.8e9) == unix_time_s("10:01:50Z", 1.8e9) == 1_800_007_310
