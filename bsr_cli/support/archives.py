"""Read and write NumPy's .npy and .npz files."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bsr_cli.support.errors import InputError
from bsr_cli.support.files import Readable, replacing
from bsr_cli.support.machine import available_bytes


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **arrays)


def read_arrays(path: Readable, names: Collection[str] | None = None) -> dict[str, Any]:
    """Return those of `names` that an archive has, or all. A .npy file gives its one array."""
    try:
        with path.open("rb") as file:
            contents = np.load(file, allow_pickle=False)
            if isinstance(contents, np.ndarray):
                return {"": contents}
            unpacked = sum(member.file_size for member in contents.zip.infolist())
            if unpacked > available_bytes():
                raise MemoryError
            wanted = [name for name in contents if names is None or name in names]
            return {name: np.asarray(contents[name]) for name in wanted}
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}") from None
    except MemoryError:
        raise InputError(f"{path} is too large for the memory") from None
    except RuntimeError:  # which includes NotImplementedError
        raise InputError(
            f"{path} is encrypted, or packed in a way that NumPy cannot read; "
            "write it with numpy.savez or numpy.savez_compressed"
        ) from None
    except Exception:  # a damaged header raises whatever its parser does
        raise InputError(
            f"{path} is not a NumPy file of numbers; write it with numpy.save"
        ) from None
