"""A named tuple that kernels pass as one pointer.

Numba copies a tuple's every field into each call and each variable. For one of many arrays that
costs more than a small kernel's work, and most of the time to compile it.
"""

# mypy: disable-error-code="no-untyped-call, no-untyped-def, untyped-decorator, attr-defined"
# mypy: disable-error-code="override, assignment"

from typing import Any, TypeVar

from numba.core import cgutils, imputils, types
from numba.core.datamodel import models
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, register_model

from service.numerics.dispatch import IS_JIT_DISABLED

Fields = TypeVar("Fields", bound=tuple[Any, ...])


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__}, {target.fields}, {target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager, kind) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceAttribute(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind, name):
        fields = kind.target.fields
        return kind.target.types[fields.index(name)] if name in fields else None


@lower_getattr_generic(_Reference)
def _read_field(context, builder, kind, pointer, name):
    index = kind.target.fields.index(name)
    value = builder.load(cgutils.gep_inbounds(builder, pointer, 0, index))
    return imputils.impl_ret_borrowed(context, builder, kind.target.types[index], value)


@intrinsic
def _on_the_stack(_, fields):
    def lower(context, builder, signature, arguments):
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(fields)(fields), lower


def by_reference(fields: Fields) -> Fields:
    """For a kernel's argument, or a tuple of what its caller holds: the reference keeps nothing
    alive, and ends with the kernel that made it."""
    return fields


if not IS_JIT_DISABLED:
    by_reference = _on_the_stack
