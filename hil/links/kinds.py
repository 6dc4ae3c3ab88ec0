"""The table of link kinds, and a link as a rig file describes it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pydantic import (
    BaseModel,
    ConfigDict,
    RootModel,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from hil.errors import InputError
from hil.files import FileModel, nearest
from hil.files.models import key_error
from hil.files.yaml_tree import LinedDict
from hil.links.base import Link
from hil.links.map_file import MapFile
from hil.registry import Registry


class LinkSettings(FileModel):
    """The keys that a rig file gives to one kind of link."""

    @property
    def address(self) -> str:
        """Where the link leads. It names the link in a fault, and is what a run locks."""
        return ", ".join(f"{key} {value}" for key, value in sorted(dict(self).items()))


@dataclass(frozen=True, kw_only=True)
class LinkKind:
    """One way to reach devices. Classes are named as text, since bus libraries import slowly."""

    settings: type[LinkSettings]
    map_file: type[MapFile[Any]]
    link: str
    """Its subclass of `Link`, as module:name. It is given a name, the settings and the clock."""
    virtual_server: str | None = None
    """The function with which the virtual bench plays the other end, as module:name."""
    check_map: Callable[..., Iterable[str]] = lambda *_, **__: ()
    """Raises an InputError if a link with these settings cannot carry a map. Returns warnings."""
    claims: Callable[[Mapping[str, Any]], bool] = lambda _: False
    """Whether a map that states no `kind` is of this one."""


LINK_KINDS = Registry("hil.links", LinkKind)


class LinkConfig(BaseModel):
    """A link of a rig file, such as `{can: {...}}`. A virtual rig may leave the addresses out."""

    model_config = ConfigDict(frozen=True)

    kind: str
    settings: SerializeAsAny[LinkSettings]

    @model_validator(mode="before")
    @classmethod
    def _by_its_kind(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict):
            return data
        for key in (key for key in data if key not in LINK_KINDS):
            raise key_error(key, f"unknown key; {nearest(key, LINK_KINDS)}")
        given = {kind: keys for kind, keys in data.items() if keys is not None}
        if len(given) != 1:
            *others, last = (f"'{kind}: {{...}}'" for kind in sorted(LINK_KINDS))
            raise ValueError(f"needs exactly one of {', '.join(others)} and {last}")
        (kind,) = given
        # Within its key, so that an error gives its whole place.
        model: Any = RootModel[dict[str, LINK_KINDS[kind].settings]]  # type: ignore[misc]
        return {
            "kind": kind,
            "settings": model.model_validate(given, context=info.context).root[kind],
        }

    @model_serializer(mode="wrap")
    def _as_in_a_rig_file(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {self.kind: handler(self)["settings"]}

    @property
    def address(self) -> str:
        return self.settings.address


def open_link(name: str, config: LinkConfig, now_s: Callable[[], float]) -> Link:
    """Connect, or raise a `LinkError` within seconds. `now_s` stamps every sample."""
    link: Link = resolve_name(LINK_KINDS[config.kind].link)(name, config.settings, now_s)
    link.kind = config.kind
    return link


def kind_of_map(data: Any, path: Path) -> str:
    """The kind that a map states, or else the first that claims it."""
    keys = data if isinstance(data, LinedDict) else {}
    if "kind" not in keys:
        return next(name for name, kind in LINK_KINDS.items() if kind.claims(keys))
    if (stated := str(keys["kind"])) not in LINK_KINDS:
        cause = f"kind: no link kind {stated!r} is installed; {nearest(stated, LINK_KINDS)}"
        raise InputError.at(path, cause, data.lines["kind"])
    return stated
