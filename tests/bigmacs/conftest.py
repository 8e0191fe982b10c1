import openpyxl
import pytest

from bigmacs.reading import read


@pytest.fixture
def write(tmp_path):
    """Write a file under a folder called `site`, and give its path."""

    def write(name, content, encoding="utf-8"):
        path = tmp_path / "site" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def core_of(write):
    """The one core in a text table."""

    def core_of(text, file="A1.csv", **options):
        (core,) = read(write(file, text), **options).cores
        return core

    return core_of


@pytest.fixture
def workbook(write):
    def workbook(name, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            page = book.create_sheet(title)
            for row in rows:
                page.append(row)
        path = write(name, "")
        book.save(path)
        return path

    return workbook


@pytest.fixture
def said():
    """A project's notes as one text; with a level, only those."""
    return lambda project, level=None: "\n".join(str(note) for note in project.notes if level in (None, note.level))
