"""A named tuple of arrays in compiled code: one address, from which each field is read on demand.

As a real tuple, a record of twenty arrays would be copied as 140 words at every call. That costs
more than the likelihood of a small alignment, and doubles the time to compile.
"""

from typing import Any

from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from revpy.machine.addresses import WORD
from revpy.machine.buffers import COLUMNS, DATA, DESCRIPTOR_WORDS, ROWS
from revpy.machine.journal import Undo
from revpy.machine.kernels import Array
from revpy.machine.native import view

_WORD = ir.IntType(64)


class RecordType(types.Type):  # type: ignore[misc]
    def __init__(self, record: type[Any]) -> None:
        self.record = record
        super().__init__(record.__name__)

    def field_type(self, name: str) -> Any:
        annotation = self.record.__annotations__[name]
        if annotation is Undo:
            return types.NamedUniTuple(types.int64, 1, Undo)
        array = next(note for note in annotation.__metadata__ if isinstance(note, Array))
        return types.Array(from_dtype(array.dtype), array.dimensions, "C")


class _RecordModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _WORD)


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.field_type(name) if name in record.record._fields else None


def _field(context: Any, builder: Any, record: RecordType, address: Any, name: str) -> Any:
    """Each field has a descriptor. That of an `Undo` points at the chain's context."""
    descriptor = record.record._fields.index(name) * DESCRIPTOR_WORDS * WORD

    def load(offset: int) -> Any:
        place = builder.add(address, _WORD(descriptor + offset))
        word = builder.load(builder.inttoptr(place, _WORD.as_pointer()))
        # A record's arrays never move or change length, so a loop need not read this again.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    field_type = record.field_type(name)
    if not isinstance(field_type, types.Array):
        return context.make_tuple(builder, field_type, [load(DATA)])
    shape = [load(ROWS), load(COLUMNS)][-field_type.ndim :]
    return view(context, builder, field_type, load(DATA), shape)


register_model(RecordType)(_RecordModel)
infer_getattr(_Fields)
lower_getattr_generic(RecordType)(_field)


def record_at(record: type[Any]) -> Any:
    """The function that takes an address as a record of this class."""

    def typed(_context: Any, address: Any) -> Any:
        return RecordType(record)(types.int64), lambda _c, _b, _s, arguments: arguments[0]

    return intrinsic(typed)
