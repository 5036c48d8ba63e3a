"""A table of query methods: how one is entered, how its parameters are checked, and how it fails."""

import inspect
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ConfigDict, ValidationError, validate_call

from monitor.errors import UserError, did_you_mean
from monitor.records.values import Json
from monitor.rpc import Code, QueryError

Function = TypeVar("Function", bound=Callable[..., Json])
Parameters = Mapping[str, Any] | Sequence[Any]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Method:
    run: Callable[..., Json]
    parameters: tuple[str, ...]
    slow: bool
    """It may wait for the store, so an adapter runs it apart from the others."""
    writes: bool


class Methods(dict[str, Method]):
    def enter(self, *, slow: bool = False, writes: bool = False) -> Callable[[Function], Function]:
        """A decorator for a method of a class. Its annotations say which parameters are valid."""

        def entered(function: Function) -> Function:
            checked = validate_call(config=ConfigDict(coerce_numbers_to_str=True))(function)
            parameters = tuple(inspect.signature(function).parameters)[1:]
            self[function.__name__] = Method(checked, parameters, slow, writes)
            return function

        return entered

    def call(self, owner: object, name: str, params: Parameters) -> Json:
        """Whatever goes wrong is a QueryError."""
        if name not in self:
            raise unknown("method", name, self, Code.UNKNOWN_METHOD)
        try:
            return self[name].run(owner, **_named(params, self[name].parameters))
        except QueryError:
            raise
        except ValidationError as error:
            problems = "; ".join(f"{problem['loc'][0]}: {problem['msg']}" for problem in error.errors())
            raise QueryError(Code.BAD_PARAMETERS, problems) from None
        except UserError as error:  # the store's
            raise QueryError(Code.UNAVAILABLE, str(error)) from error
        except Exception as error:
            log.exception("the %s query failed", name)
            raise QueryError(Code.INTERNAL, f"{name} failed; the daemon's log says why") from error


def known(what: str, name: str, names: Collection[str]) -> str:
    """The name, which is refused unless it is one of these."""
    if name not in names:
        raise unknown(what, name, names)
    return name


def unknown(what: str, name: str, names: Collection[str], code: Code = Code.BAD_PARAMETERS) -> QueryError:
    name, listed = name[:200], ", ".join(list(names)[:12]) + (", ..." if len(names) > 12 else "")
    cure = did_you_mean(name, names, f"known: {listed or 'none'}", quoted=False)
    return QueryError(code, f"unknown {what} {name!r}; {cure}")


def _named(params: Parameters, names: Sequence[str]) -> Mapping[str, Any]:
    if isinstance(params, Mapping):
        return {known("parameter", name, names): value for name, value in params.items()}
    if len(params) > len(names):
        raise QueryError(Code.BAD_PARAMETERS, f"too many parameters; it takes {', '.join(names) or 'none'}")
    return dict(zip(names, params, strict=False))
