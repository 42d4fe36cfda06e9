import pyarrow as pa
import pytest

from qimpute.files.options import ReadOptions
from qimpute.files.table_file import open_table
from qimpute.files.writing import write_filled


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@pytest.fixture(scope="session")
def saved(folder):
    """The path of some content: text, bytes, or a file that exists already."""

    def save(content, name="in.csv"):
        if not isinstance(content, str | bytes):
            return content
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


@pytest.fixture(scope="session")
def read(saved):
    """A file's columns as lists, and the notes on how it was read."""

    def read_file(content, name="in.csv", **options):
        with open_table(saved(content, name), ReadOptions(**options)) as file:
            return file.read().to_pydict(), " ".join(file.notes)

    return read_file


@pytest.fixture(scope="session")
def fill(saved, folder):
    """Write a file with a given value in each column's gaps, and give the new file's path."""

    def fill_file(content, values, name="in.csv", to=None, mark=False, **options):
        def transform(table):
            columns = {name: table[name].to_pylist() for name in table.column_names}
            for name, value in values.items():
                columns[name] = [value if x is None or x != x else x for x in columns[name]]
            return pa.table(columns, schema=table.schema)

        source = saved(content, name)
        output = folder / (to or f"out{''.join(source.suffixes)}")
        with open_table(source, ReadOptions(**options)) as file:
            write_filled(file, output, transform, values, mark)
        return output

    return fill_file
