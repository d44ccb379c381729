"""What a plugin says about itself."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, Self, TypedDict, Unpack

from ._records import Record, extension

Ability = Literal["sign-in", "second-factor", "sync", "implicit-signup", "post-credentials", "redirect", "unsolicited"]
Capability = Literal[
    "http", "tcp", "jwt", "mail", "sms", "throttle", "storage", "log", "accounts", "passwords", "signing", "users",
    "own-key",
]  # fmt: skip


class _Options(TypedDict, total=False):
    description: str
    can: list[Ability]
    needs: list[Capability]
    reaches: list[str]
    wants: list[str]


@dataclass
class Manifest(Record):
    """It starts with no capability and no host. The name is lower-case letters, digits and hyphens."""

    name: str
    version: str
    _: KW_ONLY
    description: str = ""
    can: list[Ability] = field(default_factory=list)
    needs: list[Capability] = field(default_factory=list)
    reaches: list[str] = field(default_factory=list)
    """Hosts besides those of the URLs in the configuration. Name `:443` wherever tokens go."""
    wants: list[str] | None = extension("permissions")
    """Permissions, such as `users:read`, that the operator should grant."""
    adds_to_forms: list[Literal["sign-up-form", "sign-in-form"]] | None = extension("forms")
    """The forms at which a hook is called too."""
    chooses_ids: bool = extension("chooses-ids", empty=bool)
    """Has a hook asked about users from the file or an import too, so that it can choose their ids."""

    @classmethod
    def form_strategy(cls, name: str, version: str, **options: Unpack[_Options]) -> Self:
        """A strategy that signs people in by a form, and can vouch for new ones."""
        options["can"] = ["sign-in", "post-credentials", "implicit-signup", *options.get("can", [])]
        return cls(name, version, **options)

    @classmethod
    def redirect_strategy(cls, name: str, version: str, **options: Unpack[_Options]) -> Self:
        """A strategy that signs people in at a provider, and can vouch for new ones."""
        options["can"] = ["sign-in", "redirect", "implicit-signup", *options.get("can", [])]
        return cls(name, version, **options)
