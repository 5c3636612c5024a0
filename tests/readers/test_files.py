import csv
import gzip
import io
import os
import stat

import numpy as np
import pytest

from analogopt import files, limits
from analogopt.errors import InputError, InputWarning

posix = pytest.mark.skipif(os.name != "posix", reason="needs pipes, links and file modes")


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_unicode_encodings_and_line_ends(tmp_path, mark, encoding, pack):
    (tmp_path / "f").write_bytes(pack(f"{mark}x ≤ 1\r\nفولاد,2\rend\n".encode(encoding)))
    assert files.read_text(tmp_path / "f") == "x ≤ 1\nفولاد,2\nend\n"


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Société Générale, Münchener Rück, 5 €", "cp1252"),
        ("date,فولاد,خودرو,شپنا", "cp1256"),
        ("Дата,Газпром,Сбербанк", "cp1251"),
        ("Ημερομηνία,Τράπεζα,Ενέργεια", "cp1253"),
    ],
)
def test_a_guessed_code_page_is_announced(tmp_path, text, page):
    (tmp_path / "f").write_bytes(text.encode(page))
    with pytest.warns(InputWarning, match=page):
        assert files.read_text(tmp_path / "f") == text
    assert files.read_text(tmp_path / "f", encoding=page) == text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(b"abc" * 50)[:-9], "damaged or cut short"),
        (gzip.compress(b"0" * 5000), "limit .* once decompressed"),
        (b"0" * 5000, "larger than the limit"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\1", "not a text file"),
        (b"\xff\xfea\0b", "not valid utf-16"),
    ],
    ids=range(5),
)
def test_unusable_content(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    (tmp_path / "f").write_bytes(content)
    with pytest.raises(InputError, match=f"f: .*{message}"):
        files.read_text(tmp_path / "f")


def test_unusable_paths(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        files.read_bytes(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        files.read_bytes(tmp_path)
    with pytest.raises(InputError, match="absent does not exist"):
        files.write_text(tmp_path / "absent" / "f.txt", "")
    with pytest.raises(InputError, match="is a folder"):
        files.write_text(tmp_path, "")


@posix
def test_pipes_neither_hang_nor_get_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with pytest.raises(InputError, match="pipe"):
        files.read_bytes(pipe)
    with pytest.raises(InputError, match="cannot be written"):
        files.write_text(pipe, "unread")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    files.write_text(pipe, "read")
    assert os.read(reader, 10) == b"read"
    os.close(reader)
    assert pipe.is_fifo()


@posix
def test_standard_output_keeps_its_order(capfd):
    os.write(1, b"before\n")
    files.write_text("/dev/stdout", "table\n")
    os.write(1, b"after\n")
    assert capfd.readouterr().out == "before\ntable\nafter\n"


def test_a_failed_write_keeps_the_old_file(tmp_path):
    target = tmp_path / "plot.svg"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), files.atomic_path(target) as temporary:
        assert (temporary.parent, temporary.suffix) == (tmp_path, ".svg")
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


@posix
def test_writing_keeps_links_and_modes(tmp_path):
    real, link, usual = tmp_path / "real", tmp_path / "link", tmp_path / "usual"
    usual.touch()
    files.write_text(real, "one")
    assert real.stat().st_mode == usual.stat().st_mode
    real.chmod(0o640)
    link.symlink_to(real)
    files.write_text(link, "two")
    assert link.is_symlink()
    assert (real.read_text(), stat.S_IMODE(real.stat().st_mode)) == ("two", 0o640)


def test_csv_has_exact_numbers_and_no_formulas():
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "a;=1", 'a,"b"', "BRK-B"]
    numbers = [-0.1 - 0.2, np.float64(-1e-300), np.int64(-3), np.float32(0.1)]
    text = files.csv_text(names, [numbers])
    header, row = csv.reader(io.StringIO(text))
    assert header[:5] == ["'" + name for name in names[:5]]
    assert header[-2:] == names[-2:]
    assert [float(cell) for cell in row] == numbers
    for delimiter in ",;\t":
        cells = next(csv.reader(io.StringIO(text), delimiter=delimiter))
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_plain_math():
    assert files.plain_math("−۲٫۵×x\u00a0≤\u200b٣ – ４·y ≥ 0") == "-2.5*x <=3 - 4*y >= 0"
    assert files.plain_math("x² + μ") == "x² + μ"
