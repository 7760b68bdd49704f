"""What all wire models share, including the forms that common JSON writers give to lists."""

from typing import Annotated, Any, TypeVar, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

Item = TypeVar("Item")


class WireModel(BaseModel):
    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class RequestModel(WireModel):
    @model_validator(mode="before")
    @classmethod
    def _read_blanks(cls, data: Any) -> Any:
        """null and MATLAB's [] stand for an optional field that is left out.

        For a required list, null stands for [], since that is how Go writes an empty one.
        """
        if not isinstance(data, dict) or (None not in data.values() and [] not in data.values()):
            return data
        kept = {}
        for name, value in data.items():
            field = cls.__pydantic_fields__.get(name)
            if field is None or not (value is None or value == []):
                kept[name] = value
            elif field.is_required():
                kept[name] = [] if get_origin(field.annotation) is list else value
        return kept


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    """MATLAB writes a list of one as its bare item."""
    return [value] if type(value) in (dict, int, float) else value


def _as_matrix(value: Any) -> Any:
    """MATLAB writes a matrix of one row as a flat list."""
    value = _as_list(value)
    return (
        [value] if isinstance(value, list) and value and not isinstance(value[0], list) else value
    )


ANY_CASE = BeforeValidator(_lower_case)


def _whole(value: Any) -> Any:
    return int(value) if type(value) is float and value.is_integer() else value


# Takes 3.0, as JSON Schema does, but neither "3" nor true. It goes after a field's bounds.
WHOLE = BeforeValidator(_whole)
Index = Annotated[int, Field(ge=0), WHOLE]
Count = Annotated[int, Field(ge=1), WHOLE]

# Stopping at the first bad item keeps the cost of a refusal small, however long the list.
_FAIL_FAST = Field(fail_fast=True)
Items = Annotated[list[Item], _FAIL_FAST, BeforeValidator(_as_list)]

# The service checks the values, where it can say what they look like: dB, NaN, a transpose.
Gain = Annotated[float, Field(allow_inf_nan=True)]
Matrix = Annotated[list[Annotated[list[Gain], _FAIL_FAST]], _FAIL_FAST, BeforeValidator(_as_matrix)]

# These change only odd spellings, so a reader may skip them for a body that has none.
RESPELLINGS = {
    vars(RequestModel)["_read_blanks"].__func__,
    _lower_case,
    _as_list,
    _as_matrix,
    _whole,
}
