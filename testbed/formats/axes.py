"""Putting arrays' axes in the exchange format's order, where that order is certain.

The format's own order holds wherever it fits. Another is taken only if the lengths allow no
second one, or if the user states it.

Two orders are never guessed: columns before rows, and antennas in the place of captures. A mistake
in the config would look the same.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from testbed.errors import InputError
from testbed.formats.arrays import (
    AXES,
    MAY_VARY,
    TRUTH,
    Array,
    Axis,
    Deferred,
    Held,
    check_size,
    check_type,
)
from testbed.formats.hints import Hints, Notify

# The name of each stored axis, or None for one of length 1 that stands for nothing.
Order = tuple[Axis | None, ...]
Lengths = Mapping[Axis, int]

# The format's arrays have at most four; this leaves room for two more of length 1.
_MAX_AXES = 6


def stated_orders(texts: Sequence[str] | None) -> dict[str, Order]:
    """The values of --axes: ``ARRAY=AXIS,AXIS``, where the array is snapshots unless named."""
    orders: dict[str, Order] = {}
    for text in texts or ():
        name, _, listed = text.lower().replace(" ", "").rpartition("=")
        name = "power_dbm" if name.startswith("power") else name or "snapshots"
        if name not in AXES:
            raise InputError(f"--axes names the array {name!r}. Choose from: {', '.join(AXES)}.")
        known = {_word(axis): axis for axis in _all_axes(name)}
        words = listed.split(",")
        if name == "profiles" and {*words} == {"slots", "elements"}:
            known["elements"] = "elements"
        if not {*words} <= {*known} or len({*words}) < len(words):
            raise InputError(
                f"--axes {text}: list the axes of {name} as stored, each once, from: "
                f"{', '.join(known)}{'; or slots and elements' * (name == 'profiles')}."
            )
        orders[name] = tuple(known[word] for word in words)
    return orders


def profiles_in_order(
    profiles: Array, lengths: Lengths, hints: Hints, origin: str, notify: Notify
) -> Array:
    """Profiles as (slots, elements) or (slots, rows, columns), before the elements are placed.

    This uses up what --axes says of them; `other_orders` has the rest.
    """
    check_type("profiles", profiles.dtype, origin)
    order, shape = stated_orders(hints.axes).get("profiles"), profiles.shape
    rows, columns = lengths["rows"], lengths["columns"]
    flat = len(shape) == 2 and rows * columns > max(rows, columns) and rows * columns in shape
    if order and "elements" in order:
        if len(shape) != 2 or shape[order.index("elements")] != rows * columns:
            raise InputError(
                f"{origin}: profiles has the shape {shape}, which is not ({_as_text(order)}) for "
                f"the config's {rows * columns} elements. Correct --axes or the config."
            )
        check_size("profiles", shape, origin)
        values = profiles.whole().T if order[0] == "elements" else profiles.whole()
        return Held(values if flat else values.reshape(-1, rows, columns))
    if flat:
        check_size("profiles", shape, origin)
        values = profiles.whole()
        if shape[1] != rows * columns:
            notify(f"{origin}: profiles is read as (elements,slots), the only order that fits.")
            return Held(values.T)
        if shape[0] == shape[1] and (values != values.T).any():
            notify(
                f"{origin}: profiles is square, and is read as (slots,elements). If each column "
                "is a profile, give --axes profiles=elements,slots."
            )
        return Held(values)
    if order and hints.first_element and hints.scan == "columns":
        raise InputError("--axes names the rows and columns of profiles. Leave out --scan.")
    if order or hints.first_element:
        stated = {"profiles": order} if order else {}
        return arrange({"profiles": profiles}, lengths, stated, origin, notify)["profiles"]
    return profiles


def other_orders(hints: Hints) -> dict[str, Order]:
    """The stated orders that still apply after `profiles_in_order`."""
    orders = stated_orders(hints.axes)
    if "snapshots" in orders:  # which an order without a name is filed under
        orders.setdefault("power_dbm", orders["snapshots"])
    if "profiles" in orders:
        orders["profiles"] = _all_axes("profiles")["captures" not in orders["profiles"] :]
    return orders


def with_truths(
    arrays: Mapping[str, Array],
    lengths: Lengths,
    stated: Mapping[str, Order],
    origin: str,
    notify: Notify,
) -> dict[str, Array]:
    """As `arrange`, where one truth may stand for all captures, and a miscounted one is named."""
    truths = {name: array for name, array in arrays.items() if name in TRUTH}
    if not truths:
        return arrange(arrays, lengths, stated, origin, notify)
    rest = {name: array for name, array in arrays.items() if name not in truths}
    try:
        measured, *_ = arrange(rest, lengths, stated, origin, lambda _: None).values()
    except InputError:  # the truths may yet tell the order
        return arrange(arrays, lengths, stated, origin, notify)
    captures = measured.shape[0]
    # A single capture may only be the way in which an array with too few axes was read.
    is_counted = captures > (len(next(iter(rest.values())).shape) < len(measured.shape))
    for name, array in truths.items():
        shape, each = array.shape, AXES[name][1:]
        if captures > 1 and (math.prod(shape),) == each and each[0] in shape:
            check_type(name, array.dtype, origin)
            notify(f"{origin}: {name} has one row. It is taken for all {captures:,} captures.")
            truths[name] = Held(
                np.broadcast_to(array.whole().ravel(), (captures, math.prod(shape)))
            )
            continue
        fits = (_fits(name, shape, order, {"captures": captures}) for order in _orders(name, shape))
        if is_counted and len(shape) == len(each) + 1 and shape[-1] == each[-1] and not any(fits):
            raise InputError(
                f"{origin}: {name} has the shape {shape}, but there are {captures:,} captures. "
                "Give it a row for each, with NaN where it is unknown."
            )
    return arrange(rest | truths, lengths, stated, origin, notify)


def arrange(
    arrays: Mapping[str, Array],
    lengths: Lengths,
    stated: Mapping[str, Order],
    origin: str,
    notify: Notify,
) -> dict[str, Array]:
    """The arrays in the format's order. If none fits, `check_arrays` can then say what is amiss.

    `lengths` are those of the axes that are known from elsewhere.
    """
    for name, array in arrays.items():
        check_type(name, array.dtype, origin)
    orders = {
        name: _stated(name, arrays[name], stated[name], origin) for name in {*stated} & {*arrays}
    }
    if "frequencies_hz" in arrays:
        lengths = {**lengths, "subcarriers": math.prod(arrays["frequencies_hz"].shape)}

    def fitting(name: str, known: Lengths) -> list[Order]:
        shape = arrays[name].shape
        tried = [orders[name]] if name in orders else _orders(name, shape)
        return [order for order in tried if _fits(name, shape, order, known)]

    def usual(name: str, order: Order) -> bool:
        return name in orders or order == _axes(name, order)[: len(order)]

    # The first array fixes the numbers of captures and slots, which the others must then fit.
    lead, *others = arrays
    plans = []
    # Where the format's order fails on the BS antennas alone, the config is as likely at fault.
    loose = {axis: length for axis, length in lengths.items() if axis != "BS antennas"}
    own = [order for order in fitting(lead, loose)[:1] if usual(lead, order)]
    for order in dict.fromkeys(own + fitting(lead, lengths)):
        known = dict(lengths) | _lengths(lead, arrays[lead].shape, order)
        plan = {lead: [order]} | {name: fitting(name, known) for name in others}
        if all(plan.values()):
            plans.append(plan)
    if plans:
        plans[0][lead] = [plan[lead][0] for plan in plans]
    elif len(arrays[lead].shape) < len(AXES[lead]) or (not own and fitting(lead, lengths)):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        sizes = ", ".join(f"{axis} {length}" for axis, length in lengths.items())
        raise InputError(
            f"{origin}: no order of the axes fits {shapes} to each other and to the config "
            f"({sizes}). {lead} must be ({', '.join(map(str, AXES[lead]))}); check the config."
        )
    for name, found in plans[0].items() if plans else ():
        shape, order = arrays[name].shape, found[0]
        if not usual(name, order):
            # Rows after columns may as well be a mistake in the config.
            grid = [axis for axis in order if axis in ("rows", "columns")]
            if len(found) > 1 or grid == ["columns", "rows"]:
                flags = " or ".join(f"--axes {name}={_as_text(each)}" for each in found[:6])
                raise InputError(
                    f"{origin}: {name} has the shape {shape}, which is not "
                    f"({_as_text(AXES[name])}) for this config, and the order of the axes cannot "
                    f"be told. Correct the config, or state the order: {flags}."
                )
            if sum(length > 1 for length in shape) > 1:
                notify(
                    f"{origin}: {name} is read as ({_as_text(order)}), the only order that fits."
                )
        orders[name] = order
    return {
        name: _ordered(name, array, orders.get(name) or _padded(name, array), origin)
        for name, array in arrays.items()
    }


def _all_axes(name: str) -> tuple[Axis, ...]:
    return ("captures", *AXES[name]) if name in MAY_VARY else AXES[name]


def _axes(name: str, order: Order) -> tuple[Axis, ...]:
    return _all_axes(name) if "captures" in order else AXES[name]


def _orders(name: str, shape: tuple[int, ...]) -> Iterator[Order]:
    """Every reading of a shape; first the format's own, whose last axes MATLAB may have dropped."""
    seen = set()
    long = [at for at, length in enumerate(shape) if length != 1]
    for axes in dict.fromkeys((AXES[name], _all_axes(name))):
        if len(shape) <= len(axes):
            if axes == AXES[name] or len(shape) > len(AXES[name]):
                seen.add(tuple(axes[at] for at in long))
            yield axes[: len(shape)]
    axes = _all_axes(name) if len(shape) > len(AXES[name]) else AXES[name]
    for names in itertools.permutations(axes, len(long)) if len(shape) <= _MAX_AXES else ():
        if names not in seen:
            yield tuple(map(dict(zip(long, names, strict=True)).get, range(len(shape))))


def _lengths(name: str, shape: tuple[int, ...], order: Order) -> dict[Axis, int]:
    stored = dict(zip(order, shape, strict=True))
    return {axis: stored.get(axis, 1) for axis in _axes(name, order)}


def _fits(name: str, shape: tuple[int, ...], order: Order, known: Lengths) -> bool:
    return all(
        length == (axis if isinstance(axis, int) else known.get(axis, length))
        for axis, length in _lengths(name, shape, order).items()
    )


def _stated(name: str, array: Array, order: Order, origin: str) -> Order:
    shape = array.shape
    if len(order) >= len(shape):
        return order[: len(shape)]
    if len(order) < sum(length != 1 for length in shape):
        raise InputError(f"{origin}: {name} has the shape {shape}. Give --axes a name for each.")
    if math.prod(shape[len(order) :]) == 1 and len(order) > sum(n != 1 for n in shape):
        return order + (None,) * (len(shape) - len(order))
    names = iter(order)
    return tuple(None if length == 1 else next(names, None) for length in shape)


def _padded(name: str, array: Array) -> Order | None:
    if name == "frequencies_hz" and sum(length > 1 for length in array.shape) == 1:
        return tuple("subcarriers" if length > 1 else None for length in array.shape)
    return AXES[name][: len(array.shape)] if len(array.shape) <= len(AXES[name]) else None


def _ordered(name: str, array: Array, order: Order | None, origin: str) -> Array:
    if order is None or order == _axes(name, order):
        return array
    axes = _axes(name, order)
    shape = tuple(_lengths(name, array.shape, order).values())
    moves = [order.index(axis) for axis in axes if axis in order]
    if moves == sorted(moves) and order[:1] == axes[:1]:
        return Deferred(  # only axes of length 1 differ, so it is still read a row at a time
            shape,
            array.dtype,
            lambda: array.whole().reshape(shape),
            lambda: (row.reshape(shape[1:]) for row in array.rows()),
        )
    check_size(name, array.shape, origin)
    moves += [at for at, axis in enumerate(order) if axis is None]
    return Held(array.whole().transpose(moves).reshape(shape))


def _word(axis: Axis) -> str:
    return "coordinates" if isinstance(axis, int) else axis.split()[-1]


def _as_text(order: Order) -> str:
    return ",".join(_word(axis) for axis in order if axis is not None)
