"""Instructions that Numba has no words for. Each is plain Python too, for runs with JIT off."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, overload, type_callable

from planning.arrays import Ints


def publish(word: Ints, value: int) -> None:
    """Set `word[0]`. A thread that sees the value also sees all that was written before it."""
    word[0] = value


def published(word: Ints) -> int:
    """`word[0]`, read afresh each time."""
    return int(word[0])


def rarely(condition: Any) -> bool:
    """The condition, with a hint that keeps registers for the code that runs when it is false."""
    return bool(condition)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(array.data, cgutils.ir.IntType(64).as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def _store_release(_: Any, word: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments)
        builder.store_atomic(arguments[1], address, "release", 8)

    return types.void(word, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _load_acquire(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(word), generate


@lower_builtin(rarely, types.boolean)
def _expect_false(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    bit = cgutils.bool_t
    kind = cgutils.ir.FunctionType(bit, [bit, bit])
    expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
    return builder.call(expect, [arguments[0], cgutils.false_bit])


_OPTIONS = {"jit_options": {"_nrt": False, "forceinline": True}, "strict": False}
overload(publish, **_OPTIONS)(lambda word, value: lambda word, value: _store_release(word, value))
overload(published, **_OPTIONS)(lambda word: lambda word: _load_acquire(word))
type_callable(rarely)(lambda _: lambda condition: types.boolean)
