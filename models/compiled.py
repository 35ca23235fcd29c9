"""Loops over samples and windows are written in plain Python, and compiled by Numba when first called."""

from collections.abc import Callable
from hashlib import blake2b
from pathlib import Path
from pickle import UnpicklingError
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

_P = ParamSpec("_P")
_R = TypeVar("_R")
_registered: set[FunctionType] = set()


class Kernel(Generic[_P, _R]):
    """It may call other plain functions by their bare names, and may not allocate.

    Nothing is checked once it is compiled: every call must pass the same types, in arrays that fit.
    """

    def __init__(self, plain: Callable[_P, _R], **options: Any) -> None:
        self.plain = plain
        self._fast: Callable[..., _R] | None = None
        # Without its runtime Numba counts no references, which would cost more than the arithmetic.
        self._options = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True, **options}

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        return (self._fast or self._compile(args))(*args)

    def _compile(self, args: tuple[Any, ...]) -> Callable[..., _R]:
        import numba  # half a second, which `analyze` on readings need not pay
        from numba.extending import register_jitable

        assert isinstance(self.plain, FunctionType)
        functions, constants = _reached_from(self.plain)
        for helper in set(functions[1:]) - _registered:
            register_jitable(**self._options)(helper)
            _registered.add(helper)
        # Numba's cache notices a change to the kernel's own file only, so the name stands for all the rest.
        digest = blake2b(repr(constants).encode(), digest_size=6)
        for path in sorted({__file__, *(function.__code__.co_filename for function in functions)}):
            digest.update(Path(path).read_bytes())
        named = FunctionType(self.plain.__code__, self.plain.__globals__)
        named.__qualname__ = f"{self.plain.__name__}_{digest.hexdigest()}"
        types = tuple(map(numba.typeof, args))
        try:
            fast: Callable[..., _R] = numba.njit(cache=True, **self._options)(named).compile(types)
        except (RuntimeError, OSError, EOFError, UnpicklingError):  # the cache is read-only, full or damaged
            fast = numba.njit(**self._options)(named).compile(types)
        self._fast = fast
        return fast


def _reached_from(kernel: FunctionType) -> tuple[list[FunctionType], list[float]]:
    functions, constants = [kernel], []
    for function in functions:
        for value in map(function.__globals__.get, function.__code__.co_names):
            if isinstance(value, FunctionType) and value not in functions:
                functions.append(value)
            elif isinstance(value, int | float):
                constants.append(value)
    return functions, constants


def as_input(values: ArrayLike, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    """Contiguous and read-only, as a kernel takes one sort of array only."""
    view = np.ascontiguousarray(values, dtype).view()
    view.setflags(write=False)
    return view
