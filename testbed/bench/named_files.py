"""The files that a config names: a codebook, and a table of traced paths.

Each key has a second one, KEY_sha256, by which a resumed run or study sees a changed file.
"""

import hashlib
import os
from operator import attrgetter

import numpy as np
from numpy.typing import ArrayLike

from testbed.config import Config
from testbed.config.model import NamedFile
from testbed.errors import InputError


def required_file(config: Config, key: str, what: str) -> NamedFile:
    """The file of a dotted `key`, which exists unless it was read before. `what` it is, a noun."""
    name = attrgetter(key)(config)
    if (file := config.named_file(key)) is None:
        raise InputError(
            f"{config.origin} names the {what} {name}, but a config from a recording or a dict "
            f"opens no file. Name it again, with --set {key}={name}"
        )
    # Unlike Path's method, this does not raise for a name that is too long.
    if not file.read and not os.path.isfile(file.path):  # noqa: PTH113
        raise InputError(
            f"{key} names {file.path}, which is no file. A {what} lies beside the config, or in "
            "the working folder if --set or a sweep names it."
        )
    return file


def digest_of(*arrays: ArrayLike) -> str:
    digest = hashlib.sha256()
    for part in map(np.asarray, arrays):
        # Adding 0 turns -0.0 into 0.0.
        digest.update((part + 0.0).astype("<c16" if part.dtype.kind == "c" else "<f8").tobytes())
    return digest.hexdigest()


def with_digest(config: Config, key: str, digest: str) -> Config:
    section, name = key.split(".")
    keys = getattr(config, section).model_copy(update={f"{name}_sha256": digest})
    return config.model_copy(update={section: keys})


def require_digest(config: Config, key: str, digest: str, content: str) -> None:
    if attrgetter(f"{key}_sha256")(config) not in (None, digest):
        raise InputError(
            f"{attrgetter(key)(config)} does not hold the {content} of {key}_sha256. Restore the "
            "file, or leave that key out."
        )
