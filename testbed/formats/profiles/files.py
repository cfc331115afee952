"""A file of profiles, whether a table or arrays, and the pilots that come with them."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from testbed.config import Config
from testbed.errors import InputError
from testbed.formats.arrays import MAY_VARY, Array, Axis, Held, check_size, listed
from testbed.formats.axes import arrange, other_orders, profiles_in_order
from testbed.formats.hints import Hints, Notify
from testbed.formats.labels import SlotFiles
from testbed.formats.npz import open_npy
from testbed.formats.profiles.reader import read_profiles
from testbed.formats.profiles.units import Wanted, are_coefficients, check_count, coefficients
from testbed.formats.profiles.words import placed
from testbed.formats.sources import holds_arrays, open_arrays


def holds_table(path: Path) -> bool:
    """Whether a file of profiles is text."""
    return not holds_arrays(path) and path.suffix.lower() != ".npy"


def config_lengths(config: Config) -> dict[Axis, int]:
    """The lengths of the axes that the config fixes."""
    return {
        "BS antennas": config.bs.antennas,
        "MS antennas": config.ms.antennas,
        "rows": config.ris.rows,
        "columns": config.ris.columns,
    }


def read_frame_file(
    path: Path,
    config: Config,
    hints: Hints,
    scratch: Path,
    notify: Notify,
    sweeps: SlotFiles = (),
    with_pilots: bool = True,
    wanted: Wanted | None = None,
) -> dict[str, Array]:
    """The file's "profiles" as coefficients, and its "pilots" if it has any and `with_pilots`."""
    if holds_table(path):
        return {"profiles": Held(read_profiles(path, config, hints, notify, sweeps, wanted))}
    with (
        open_arrays(path, scratch)
        if holds_arrays(path)
        else nullcontext({"profiles": open_npy(path, scratch)})
    ) as found:
        if "profiles" not in found:
            raise InputError(f"{path} has no array named profiles. Save them under that name.")
        names = MAY_VARY[::-1] if with_pilots else ("profiles",)
        arrays = {name: found[name] for name in names if name in found}
        arrays["profiles"] = converted(arrays["profiles"], config, hints, str(path), notify, wanted)
        stated = other_orders(hints)
        arrays = arrange(arrays, config_lengths(config), stated, str(path), notify)
        if unused := [name for name in found if name not in arrays]:
            given = " and ".join(names)
            notify(f"{path}: left out {listed(unused)}; --profiles gives {given} only.")
        for name, array in arrays.items():
            check_size(name, array.shape, str(path))
        return {name: Held(array.whole()) for name, array in arrays.items()}


def converted(
    profiles: Array,
    config: Config,
    hints: Hints,
    origin: str,
    notify: Notify,
    wanted: Wanted | None = None,
) -> Array:
    """An array of profiles as coefficients on a grid.

    The format says that they already are, which holds unless the values cannot be coefficients.
    """
    # Without a count from elsewhere, the limit is that of one capture's frame.
    counted = profiles.shape[len(profiles.shape) > 3 and not wanted :]
    check_count(
        math.prod(counted) // (config.ris.rows * config.ris.columns), config, origin, wanted
    )
    profiles = profiles_in_order(profiles, config_lengths(config), hints, origin, notify)
    ris, shape = config.ris, profiles.shape
    flat = len(shape) == 2 and shape[1] == ris.rows * ris.columns > max(ris.rows, ris.columns)
    unit = hints.profile_unit
    if unit is None and are_coefficients(_parts(profiles, origin), config):
        unit = "coefficients"
    if unit and not (flat or hints.profile_unit or hints.first_element):
        return profiles
    check_size("profiles", shape, origin)
    values = profiles.whole()
    if not flat and hints.first_element and shape[1:] != (ris.rows, ris.columns):
        raise InputError(f"{origin}: --first-element needs profiles of (slots, rows, columns).")
    if flat or hints.first_element:
        values = placed(
            values.reshape(len(values), -1), config, hints, origin, None if flat else "rows"
        )
    found = coefficients(values, unit, config, origin, notify)
    if unit is None:
        notify(f"{origin}: profiles holds states or phases, not coefficients, and is converted.")
    return Held(found)


def _parts(profiles: Array, origin: str) -> Iterator[NDArray[Any]]:
    """The values of an array of profiles, as far as their unit may be in doubt."""
    if len(profiles.shape) < 4:
        check_size("profiles", profiles.shape, origin)
        yield profiles.whole()
    else:  # profiles that change from capture to capture stream
        check_size("profiles", profiles.shape[1:], origin)
        yield from profiles.rows()
