"""Several numbers at a time, for the loops that the compiler does not turn into vector instructions by itself.

These are LLVM's own vectors, so any processor runs them with the instructions that it has. Lanes hold float32, int32 or
flags. They take Python's operators, with a plain number standing for a copy in each. An array must be C-contiguous, and
is addressed by its flat index. As elsewhere in numba, indices are checked only under NUMBA_BOUNDSCHECK=1.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from numba import types
from numba.extending import intrinsic, models, register_model

from .numba_internals import AbstractTemplate, cgutils, config, infer_global, ir, lower_builtin, processor_features

_AVX512 = "+avx512bw" in processor_features().split(",")
WIDTH = 16 if _AVX512 else 8
"""How many lanes a register holds. No more than the rounding of a kernel's result may depend on it."""
Lanes = Any
_I32, _I64 = ir.IntType(32), ir.IntType(64)
_ELEMENTS = {"floats": ir.FloatType(), "ints": _I32, "flags": ir.IntType(1)}


class _Lanes(types.Type):
    """The numba type of a vector of floats, ints or flags."""

    def __init__(self, element: str, width: int = WIDTH) -> None:
        self.element, self.width = element, width
        super().__init__(f"{element}{width}")

    @property
    def vector(self) -> ir.VectorType:
        return ir.VectorType(_ELEMENTS[self.element], self.width)


FLOATS, INTS, FLAGS = map(_Lanes, _ELEMENTS)
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _shuffled(builder: Any, first: Any, second: Any, order: Any) -> Any:
    """Emit a shuffle that picks the lanes numbered in `order` from two vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), list(order)))


def _as(context: Any, builder: Any, value: Any, own: Any, kind: _Lanes) -> Any:
    """Emit the conversion of lanes or a number, of numba type `own`, to lanes of this kind.

    Floats are cut towards 0.
    """
    if own == kind:
        return value
    if isinstance(own, _Lanes):
        return (builder.sitofp if own.element == "ints" else builder.fptosi)(value, kind.vector)
    number = context.cast(builder, value, own, types.float32 if kind.element == "floats" else types.int32)
    single = builder.insert_element(ir.Constant(kind.vector, ir.Undefined), number, _I32(0))
    return _shuffled(builder, single, single, [0] * kind.width)


def _holding(element: str, *kinds: Any) -> _Lanes:
    """Return the type of lanes of this element that are as wide as those among these numba types, or else WIDTH."""
    return _Lanes(element, next((kind.width for kind in kinds if isinstance(kind, _Lanes)), WIDTH))


def _common(*kinds: Any) -> _Lanes:
    """Return the kind of lanes in which operands of these numba types are combined: floats, else flags, else ints."""
    own = {"floats" if isinstance(kind, types.Float) else getattr(kind, "element", "ints") for kind in kinds}
    return _holding(next(element for element in ("floats", "flags", "ints") if element in own), *kinds)


def _operator(function: Any, in_place: Any, emit: Callable[..., Any], result: str | None = None) -> None:
    """Teach numba a binary operator on lanes, and its in-place form if one is given.

    `emit` writes its LLVM code. The `result` has the operands' common kind, unless another is given.
    """

    class Typing(AbstractTemplate):
        def generic(self, args: Any, kws: Any) -> Any:
            fits = len(args) == 2 and all(isinstance(one, _Lanes | types.Number) for one in args)
            if fits and any(isinstance(one, _Lanes) for one in args):
                return (_holding(result, *args) if result else _common(*args))(*args)
            return None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _common(*signature.args)
        return emit(
            builder, kind, *(_as(context, builder, *one, kind) for one in zip(args, signature.args, strict=True))
        )

    for name in filter(None, (function, in_place)):
        infer_global(name)(Typing)
        for pair in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(name, *pair)(lower)


def _arithmetic(name: str) -> Callable[..., Any]:
    """Return a function that emits the LLVM instruction of this name, in its floating-point form for float lanes."""
    # Only fusing is allowed, so that a lane's result does not depend on how the loop around it was compiled.
    return lambda builder, kind, a, b: (
        getattr(builder, f"f{name}")(a, b, flags=("contract",))
        if kind.element == "floats"
        else getattr(builder, name)(a, b)
    )


def _comparison(sign: str) -> Callable[..., Any]:
    """Return a function that emits a lane-by-lane comparison, such as "<", which gives flags."""
    return lambda builder, kind, a, b: (builder.fcmp_ordered if kind.element == "floats" else builder.icmp_signed)(
        sign, a, b
    )


for _own, _llvm in (
    ("add", "add"),
    ("sub", "sub"),
    ("mul", "mul"),
    ("truediv", "div"),
    ("and_", "and_"),
    ("or_", "or_"),
):
    _operator(getattr(operator, _own), getattr(operator, f"i{_own.rstrip('_')}"), _arithmetic(_llvm))
_operator(operator.rshift, None, _arithmetic("lshr"))
_operator(operator.lshift, None, _arithmetic("shl"))
for _own, _llvm in (("lt", "<"), ("gt", ">"), ("eq", "==")):
    _operator(getattr(operator, _own), None, _comparison(_llvm), "flags")


def _lanewise(result: Any, kinds: Any, emit: Callable[..., Any], as_kinds: Any) -> Any:
    """Return an intrinsic's signature and code generator, which converts its arguments `as_kinds` and calls `emit`."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(_as(context, builder, *one) for one in zip(args, signature.args, as_kinds, strict=True)))

    return result(*kinds), code


@intrinsic
def floats(typing: Any, value: Any) -> Any:
    """Convert int lanes to float lanes, or copy a number into all."""
    kind = _holding("floats", value)
    return _lanewise(kind, [value], lambda builder, lanes: lanes, [kind])


@intrinsic
def ints(typing: Any, value: Any) -> Any:
    """Convert float lanes to int lanes, cutting towards 0, or copy a number into all."""
    kind = _holding("ints", value)
    return _lanewise(kind, [value], lambda builder, lanes: lanes, [kind])


@intrinsic
def where(typing: Any, flags: Any, a: Any, b: Any) -> Any:
    """Take each lane from `a` where its flag is set, and otherwise from `b`."""
    kind = _holding(_common(a, b).element, flags)
    return _lanewise(kind, [flags, a, b], lambda builder, *args: builder.select(*args), [flags, kind, kind])


def _extreme(sign: str, a: Any, b: Any) -> Any:
    """Return the signature and code generator of a lane-by-lane minimum ("<") or maximum (">")."""
    kind = _common(a, b)

    def emit(builder: Any, x: Any, y: Any) -> Any:
        return builder.select(_comparison(sign)(builder, kind, x, y), x, y)

    return _lanewise(kind, [a, b], emit, [kind, kind])


@intrinsic
def minimum(typing: Any, a: Any, b: Any) -> Any:
    """Take the smaller of each pair of lanes. Where `a` is NaN it gives `b`, and so does `maximum`."""
    return _extreme("<", a, b)


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    return _extreme(">", a, b)


@intrinsic
def absolute(typing: Any, value: Any) -> Any:
    """Take each lane's absolute value."""

    def emit(builder: Any, lanes: Any) -> Any:
        whole = _holding("ints", value).vector
        unsigned = builder.and_(builder.bitcast(lanes, whole), ir.Constant(whole, [2**31 - 1] * whole.count))
        return builder.bitcast(unsigned, value.vector)

    return _lanewise(value, [value], emit, [value])


@intrinsic
def as_floats(typing: Any, value: Any) -> Any:
    """Take the bits of int lanes for floats."""
    return _lanewise(FLOATS, [value], lambda builder, lanes: builder.bitcast(lanes, FLOATS.vector), [INTS])


@intrinsic
def float_power(typing: Any, value: Any, power: Any) -> Any:
    """Raise each lane, which must be positive, to a power. The result is right to about five digits."""

    def emit(builder: Any, x: Any, p: Any) -> Any:
        def number(value: float) -> Any:
            return ir.Constant((FLOATS if isinstance(value, float) else INTS).vector, [value] * WIDTH)

        def series(t: Any, terms: list[float]) -> Any:
            return reduce(lambda total, term: builder.fadd(builder.fmul(total, t), term), map(number, terms[::-1]))

        # A float's exponent is the whole part of its logarithm, and short series give the rest, there and back.
        raw = builder.bitcast(x, INTS.vector)
        whole = builder.sitofp(builder.sub(builder.lshr(raw, number(23)), number(127)), FLOATS.vector)
        rest = builder.bitcast(builder.or_(builder.and_(raw, number(2**23 - 1)), number(127 << 23)), FLOATS.vector)
        t = builder.fdiv(builder.fsub(rest, number(1.0)), builder.fadd(rest, number(1.0)))
        log2 = builder.fmul(t, series(builder.fmul(t, t), [2 / math.log(2) / n for n in range(1, 12, 2)]))
        biased = builder.fadd(builder.fmul(builder.fadd(whole, log2), p), number(127.0))
        exponent = builder.fptosi(biased, INTS.vector)
        part = builder.fsub(biased, builder.sitofp(exponent, FLOATS.vector))
        mantissa = series(part, [math.log(2) ** n / math.factorial(n) for n in range(9)])
        return builder.fmul(builder.bitcast(builder.shl(exponent, number(23)), FLOATS.vector), mantissa)

    return _lanewise(FLOATS, [value, power], emit, [FLOATS, FLOATS])


@intrinsic
def bits(typing: Any, flags: Any) -> Any:
    """Pack flags into an integer, whose bit n is set if flag n is."""
    packed = ir.IntType(flags.width)
    return _lanewise(types.int64, [flags], lambda b, lanes: b.zext(b.bitcast(lanes, packed), _I64), [flags])


@intrinsic
def lowest_bit(typing: Any, number: Any) -> Any:
    """Return the position of an integer's lowest set bit, or 64 if it is 0."""
    return types.int64(types.int64), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(0))


@intrinsic
def lane(typing: Any, lanes: Any, n: Any) -> Any:
    """Return the number in lane n."""
    number = types.float32 if lanes.element == "floats" else types.int32
    return number(lanes, types.int64), lambda context, builder, signature, args: builder.extract_element(*args)


def _reordering(order: tuple[int, ...]) -> Any:
    """Make an intrinsic that takes two sets of lanes, and picks the half of them that `order` numbers."""

    @intrinsic
    def reordered(typing: Any, a: Any, b: Any) -> Any:
        return _lanewise(a, [a, b], lambda builder, x, y: _shuffled(builder, x, y, order), [a, a])

    return reordered


evens, odds = (_reordering(tuple(range(start, 2 * WIDTH, 2))) for start in (0, 1))


@intrinsic
def zipped(typing: Any, a: Any, b: Any) -> Any:
    """Join two sets of lanes into one of twice their width, taking from each in turn."""
    order = [n // 2 + a.width * (n % 2) for n in range(2 * a.width)]
    return _lanewise(
        _Lanes(a.element, 2 * a.width), [a, b], lambda builder, x, y: _shuffled(builder, x, y, order), [a, a]
    )


@intrinsic
def transposed(typing: Any, rows: Any) -> Any:
    """Transpose the 8 x 8 matrix whose rows are a tuple of eight sets of eight lanes."""
    # Each stage swaps one bit of the row's number with one of the lane's, in a way that processors are quick at.
    stages = (
        (1, (0, 8, 1, 9, 4, 12, 5, 13), 2),
        (2, (0, 1, 8, 9, 4, 5, 12, 13), 2),
        (4, (0, 1, 2, 3, 8, 9, 10, 11), 4),
    )

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, args[0])
        for bit, order, shift in stages:
            orders = order, [index + shift for index in order]
            parts = [_shuffled(builder, parts[n & ~bit], parts[n | bit], orders[bool(n & bit)]) for n in range(8)]
        return context.make_tuple(builder, rows, [parts[n] for n in (0, 2, 1, 3, 4, 6, 5, 7)])

    return rows(rows), code


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: Any, pointee: Any) -> Any:
    """Emit a pointer of type `pointee` to an array's flat `index`. With bounds checks on, `count` entries must fit."""
    parts = context.make_array(kind)(context, builder, array)
    for end in (index, builder.add(index, builder.sub(count, _I64(1)))) if config.BOUNDSCHECK else ():
        cgutils.do_boundscheck(context, builder, end, parts.nitems)
    return builder.bitcast(builder.gep(parts.data, [index]), pointee.as_pointer())


def _lane_type(array: Any, width: int = WIDTH) -> _Lanes:
    """Return the kind of lanes that an array of this numba type loads as, or raise TypeError if it has none."""
    if array.layout != "C" or array.dtype not in (types.float32, types.int32, types.int16, types.uint16, types.uint8):
        raise TypeError(f"Lanes cannot be taken from {array}")
    return _Lanes("floats" if array.dtype == types.float32 else "ints", width)


def _widened(builder: Any, raw: Any, dtype: Any) -> Any:
    """Emit the extension of a vector of 8-bit or 16-bit integers to int32. One of 32 bits is left as it is."""
    if dtype.bitwidth == 32:
        return raw
    return (builder.sext if dtype.signed else builder.zext)(raw, ir.VectorType(_I32, raw.type.count))


def _masked_access(builder: Any, pointer: Any, vector: Any, count: Any, value: Any = None) -> Any:
    """Emit a load of the first `count` lanes, or a store of those of `value`. Memory beyond them is not touched."""
    if _AVX512:  # it has instructions for that. Elsewhere LLVM would branch on each lane
        flags = ir.VectorType(ir.IntType(1), vector.count)
        number = builder.trunc(builder.sub(builder.shl(_I64(1), count), _I64(1)), ir.IntType(vector.count))
        arguments = [pointer, _I32(1), builder.bitcast(number, flags)]
        arguments = [*arguments, ir.Constant(vector, None)] if value is None else [value, *arguments]
        element = "f32" if vector.element == ir.FloatType() else vector.element
        name = f"llvm.masked.{'load' if value is None else 'store'}.v{vector.count}{element}.p0"
        kind = ir.FunctionType(vector if value is None else ir.VoidType(), [one.type for one in arguments])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
    loaded = cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", count, _I64(vector.count)), likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(pointer, align=1), loaded) if value is None else builder.store(value, pointer, 1)
        with part:  # not by memcpy: a call would make the whole loop keep its values on the stack
            builder.store(ir.Constant(vector, None), loaded)
            with cgutils.for_range(builder, count) as loop:
                entry = builder.gep(builder.bitcast(pointer, vector.element.as_pointer()), [loop.index])
                if value is None:
                    builder.store(builder.insert_element(builder.load(loaded), builder.load(entry), loop.index), loaded)
                else:
                    builder.store(builder.extract_element(value, loop.index), entry)
    return builder.load(loaded)


def _access(array: Any, stored: Any, counted: bool, width: int) -> Any:
    """Return the signature and code generator of a load, or of a store of a value of type `stored`.

    It covers `width` lanes. If `counted`, the intrinsic's last argument limits them further at run time.
    """
    kind, dtype = _lane_type(array, width), array.dtype

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, count = ir.VectorType(context.get_data_type(dtype), width), _I64(width)
        count = builder.select(builder.icmp_signed("<", args[-1], count), args[-1], count) if counted else count
        pointer = _pointer(context, builder, array, args[0], args[1], count, vector)
        if stored is None:
            raw = _masked_access(builder, pointer, vector, count) if counted else builder.load(pointer, align=1)
            return _widened(builder, raw, dtype)
        value = _as(context, builder, args[2], stored, kind)
        value = value if dtype.bitwidth == 32 else builder.trunc(value, vector)
        _masked_access(builder, pointer, vector, count, value) if counted else builder.store(value, pointer, align=1)
        return context.get_dummy_value()

    more = [stored] * (stored is not None) + [types.int64] * counted
    return (kind if stored is None else types.none)(array, types.int64, *more), code


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Store lanes, from a flat index on."""
    return _access(array, value, False, _common(value).width)


@intrinsic
def store_some(typing: Any, array: Any, index: Any, value: Any, count: Any) -> Any:
    """Store at most the first `count` lanes, which is 1 or more, from a flat index on."""
    return _access(array, value, True, _common(value).width)


def of_width(width: int) -> tuple[Any, Any, Any]:
    """Make `arange`, `load` and `load_some` for lanes of this width. Operators take their width from their operands."""

    @intrinsic
    def arange(typing: Any) -> Any:
        """Return the int lanes 0, 1, 2 and so on."""
        kind = _Lanes("ints", width)
        return kind(), lambda *_: ir.Constant(kind.vector, list(range(width)))

    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        """Load the entries that begin at a flat index."""
        return _access(array, None, False, width)

    @intrinsic
    def load_some(typing: Any, array: Any, index: Any, count: Any) -> Any:
        """Load at most `count` entries, which is 1 or more. The other lanes are 0."""
        return _access(array, None, True, width)

    return arange, load, load_some


arange, load, load_some = of_width(WIDTH)
load_half = of_width(WIDTH // 2)[1]


def _gathered(context: Any, builder: Any, array: Any, args: Any, word: Any) -> Any:
    """Emit the loads of one `word` for each lane. The `args` are an array of this numba type, indices and an offset."""
    words = ir.Constant(ir.VectorType(word, WIDTH), ir.Undefined)
    for n in range(WIDTH):
        index = builder.add(builder.zext(builder.extract_element(args[1], _I32(n)), _I64), args[2])
        pointer = _pointer(context, builder, array, args[0], index, _I64(word.width // array.dtype.bitwidth), word)
        words = builder.insert_element(words, builder.load(pointer, align=1), _I32(n))
    return words


def _gathering(array: Any, run: int) -> Any:
    """Return the signature and code generator of a gather that loads `run` consecutive entries for each lane."""
    kind, dtype = _lane_type(array), array.dtype
    word, narrow = ir.IntType(run * dtype.bitwidth), ir.IntType(dtype.bitwidth)

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = _gathered(context, builder, array, args, word)
        flat = builder.bitcast(words, ir.VectorType(narrow, run * WIDTH))
        parts = [
            _widened(builder, _shuffled(builder, flat, flat, range(n, run * WIDTH, run)), dtype) for n in range(run)
        ]
        parts = [builder.bitcast(part, kind.vector) for part in parts]
        return parts[0] if run == 1 else context.make_tuple(builder, signature.return_type, parts)

    return (kind if run == 1 else types.UniTuple(kind, run))(array, INTS, types.int64), code


@intrinsic
def gather_words(typing: Any, array: Any, indices: Any, offset: Any) -> Any:
    """Load the 32 bits that begin where `gather` would load, in an array of narrower entries."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _gathered(context, builder, array, args, _I32)

    return INTS(array, INTS, types.int64), code


@intrinsic
def gather(typing: Any, array: Any, indices: Any, offset: Any) -> Any:
    """Load the entry at each lane's flat index plus the offset. No index may be negative."""
    return _gathering(array, 1)


@intrinsic
def gather_pairs(typing: Any, array: Any, indices: Any, offset: Any) -> Any:
    """Load two sets of lanes: the entries that `gather` would load, and the entries just after them."""
    return _gathering(array, 2)


@intrinsic
def get(typing: Any, array: Any, index: Any) -> Any:
    """Read one entry by its flat index."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(
            _pointer(context, builder, array, args[0], args[1], _I64(1), context.get_data_type(array.dtype))
        )

    return (array.dtype(array, types.int64), code) if array.layout == "C" else None


@intrinsic
def put(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Write one entry by its flat index."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, array, args[0], args[1], _I64(1), args[2].type))
        return context.get_dummy_value()

    return (types.none(array, types.int64, array.dtype), code) if array.layout == "C" else None


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start fetching an entry that will be read soon. The index may lie outside the array."""

    def code(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(entry, cgutils.voidptr_t), _I32(0), _I32(3), _I32(1)])
        return context.get_dummy_value()

    return types.none(array, types.int64), code
