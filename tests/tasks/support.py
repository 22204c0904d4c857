from contextlib import contextmanager
from pathlib import Path


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@contextmanager
def holding_open(file, monkeypatch):
    """As on Windows, the file can be neither renamed nor replaced."""
    replace = Path.replace

    def refusing(source, target):
        if file in (source, target):
            raise PermissionError(13, "The file is being used by another process", str(file))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", refusing)
        yield
