import subprocess
import sys

import pytest

from brainshape._core.errors import InputError
from brainshape._files.tables.text import read_text


@pytest.mark.parametrize(
    "text", ["MZ,image\n1,a", "BMI,image\n1,é", "ID3,é", "1,é\x1a", "1,é\0\0", "a\n" * 200_000 + "é"], ids=range(6)
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_utf8_is_never_taken_for_anything_else(tmp_path, text, encoding):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_text(path) == (text.rstrip("\x1a\0"), ())


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("text", ["value,name\n1,Thalamus", "value,name\n1,海馬の頭部"])
def test_other_forms_of_unicode(tmp_path, text, encoding):
    (path := tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert read_text(path) == (text, ())


@pytest.mark.parametrize(
    ("page", "name"), [("cp1252", "Windows-1252"), ("mac_roman", "Mac Roman"), ("cp850", "DOS-850")]
)
def test_the_warning_names_the_code_page(tmp_path, page, name):
    text = "value,name\n1,Noyau caudé gauche\n2,Troisième ventricule\n"
    text += "3,Aire motrice supplémentaire\n4,Cortex pariétal\n"
    (path := tmp_path / "t.csv").write_bytes(text.encode(page))
    content, (warning,) = read_text(path)
    assert content == text and warning.code == "text_encoding" and f"read it as {name}," in warning


def test_damaged_unicode_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_bytes("value,name\n1,a".encode("utf-16")[:-1])
    with pytest.raises(InputError, match="Save it again as UTF-8"):
        read_text(path)


def test_utf8_needs_no_chardet(tmp_path):
    """Slicer's own process has none."""
    (path := tmp_path / "t.csv").write_text("label,l,p,s\nGenève,1,2,3", "utf-8")
    script = "import sys, brainshape; sys.modules['chardet'] = None\n"
    script += "print(ascii(brainshape.read_landmarks(sys.argv[1]).names))"
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == ascii(("Genève",))
