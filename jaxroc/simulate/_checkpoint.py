"""A sweep's folder of finished chunks. docs/simulation.md describes the format."""

import json
import os
import uuid
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from jaxroc import __version__

FORMAT = 1
_SETTINGS = "sweep.json"


class Checkpoint:
    def __init__(
        self,
        folder: str | os.PathLike,
        settings: Mapping[str, object],
        layout: dict[str, list[int]],
    ):
        """Opens or starts a folder. `settings` must match it; its own `layout` is adopted."""
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        path, settings = self.folder / _SETTINGS, json.loads(json.dumps(settings))
        if not path.exists():
            if any(self.folder.glob("cell*.npz")):
                raise self.refusal(f"it has chunks but no {_SETTINGS}")
            text = json.dumps(
                {"format": FORMAT, "jaxroc": __version__, "settings": settings, "layout": layout},
                indent=1,
            )
            self._write(path, lambda file: file.write(text.encode()))
        try:
            stored = json.loads(path.read_bytes())
            if stored["format"] != FORMAT:
                raise self.refusal(
                    f"it has format {stored['format']}, and this jaxroc reads {FORMAT}"
                )
            changed = [name for name in settings if settings[name] != stored["settings"][name]]
            self.layout: dict[str, list[int]] = {name: stored["layout"][name] for name in layout}
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
            raise self.refusal(f"its {_SETTINGS} is damaged") from None
        if changed:
            raise self.refusal(f"it was made with other settings: {', '.join(changed)}")

    def refusal(self, cause: str) -> ValueError:
        return ValueError(
            f"The sweep cannot resume from {str(self.folder)!r}: {cause}. Nothing there was "
            "changed. "
            "Run it as it was made, or give checkpoint= a new folder."
        )

    def _write(self, path: Path, fill: Callable[[IO[bytes]], object]) -> None:
        """A reader sees the whole file or none, even after a crash."""
        partial = path.with_name(f".{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                fill(file)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def _path(self, cell: int, chunk: range) -> Path:
        return self.folder / f"cell{cell}-{chunk.start}-{chunk.stop}.npz"

    def save(
        self, cell: int, chunk: range, labels: Sequence[Sequence[str]], outcomes: np.ndarray
    ) -> None:
        texts = np.array(labels, str)
        self._write(
            self._path(cell, chunk), lambda file: np.savez(file, labels=texts, outcomes=outcomes)
        )

    def load(self, cell: int, chunk: range) -> tuple[list, np.ndarray] | None:
        """None if the chunk is absent or damaged, which the zip format's checksums reveal."""
        try:
            with self._path(cell, chunk).open("rb") as file, np.load(file) as arrays:
                labels, outcomes = arrays["labels"].tolist(), arrays["outcomes"]
        except (
            OSError,
            EOFError,
            ValueError,
            KeyError,
            TypeError,
            NotImplementedError,
            zipfile.BadZipFile,
        ):
            return None
        return (labels, outcomes) if outcomes.shape == (len(chunk), len(labels), 5) else None
