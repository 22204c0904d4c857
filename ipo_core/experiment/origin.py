"""Names the file and the line of a key in an experiment."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from ipo_core.errors import InputError
from ipo_core.settings import normalise_key

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class Origin:
    file: Path | None = None
    lines: Mapping[Keys, int] = field(default_factory=dict)
    title: str = "the experiment"
    """What messages call it if it has no file."""

    @property
    def folder(self) -> Path:
        return self.file.resolve().parent if self.file else Path.cwd()

    def place(self, keys: Keys) -> str:
        """Such as `study.yaml, line 7, strategies[0].model.alpha`."""
        lines = {tuple(map(normalise_key, path)): line for path, line in self.lines.items()}
        paths = (tuple(map(normalise_key, keys[:depth])) for depth in range(len(keys), 0, -1))
        line = next((f"line {lines[path]}" for path in paths if path in lines), "")
        dotted = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).lstrip(".")
        return ", ".join(filter(None, [str(self.file or self.title), line, dotted]))

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Puts the file and the line into any InputError that was raised `within` some keys."""
        try:
            yield
        except InputError as error:
            if not error.keys:
                raise
            raise InputError(f"{self.place(error.keys)}: {error}") from None
