"""The way from a capability's module to whoever lends it: the server, or the test kit."""

from collections.abc import Callable, Collection
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar, overload

T = TypeVar("T")

# These two come with an interface that the plugin exports.
_WITHOUT_ASKING = ("routes", "sink")


class Lender(NamedTuple):
    needs: Collection[str]
    call: Callable[[str, str, Any, tuple[Any, ...]], Any]


current: ContextVar[Lender | None] = ContextVar("lender", default=None)


@overload
def call(capability: str, function: str, returns: type[T], *arguments: Any) -> T: ...
@overload
def call(capability: str, function: str, returns: object, *arguments: Any) -> Any: ...
def call(capability: str, function: str, returns: Any, *arguments: Any) -> Any:
    lender = current.get()
    if lender is None:
        raise RuntimeError(f"the capability `{capability}` is not lent during an import or a check of a configuration")
    if capability not in lender.needs and capability not in _WITHOUT_ASKING:
        raise RuntimeError(f'the manifest does not ask for `{capability}`; give it needs=["{capability}"]')
    return lender.call(capability, function, returns, arguments)
