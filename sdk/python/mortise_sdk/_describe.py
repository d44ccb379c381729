"""What the build, the component and the test kit all need to know about a plugin's class."""

import inspect
from types import ModuleType
from typing import Any

from . import config, plugin
from ._records import to_plain
from .manifest import Manifest
from .plugin import Plugin

_WORLDS_OF_CLASSES: dict[type, str] = {
    plugin.Strategy: "worlds/strategy",
    plugin.Hook: "worlds/hook",
    plugin.Connector: "worlds/connector",
    plugin.Listener: "events/with-listener",
    plugin.Sender: "messages/with-sender",
    plugin.Revalidation: "worlds/with-revalidation",
    plugin.SyncCredentials: "worlds/with-sync-credentials",
    plugin.ConnectionTest: "diagnostics/with-connection-test",
    plugin.DirectoryListing: "directory/with-listing",
    plugin.PersonLookup: "directory/with-lookup",
    plugin.PasswordScreening: "screening/with-password-screening",
    plugin.Routes: "routes/with-routes",
    plugin.Scheduled: "schedule/with-schedule",
}
_WORLDS_OF_CAPABILITIES = {
    "sms": "messages/with-sms",
    "signing": "signing/with-signing",
    "own-key": "signing/with-own-key",
    "users": "management/with-management",
}


def find_plugin(module: ModuleType) -> type[Plugin[Any]]:
    """The one class of a module that has a manifest of its own."""
    classes = {value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Plugin)}
    found = [one for one in classes if "manifest" in vars(one)]
    if len(found) != 1:
        raise TypeError(f"plugin.py must have one `Strategy` or the like with a `manifest`, but has {len(found)}")
    if inspect.isabstract(found[0]):
        raise TypeError(f"{found[0].__name__} lacks the method `{min(found[0].__abstractmethods__)}`")
    return found[0]


def manifest(plugin_type: type[Plugin[Any]]) -> dict[str, Any]:
    """The manifest in the contract's shape."""
    plain: dict[str, Any] = to_plain(plugin_type.manifest, Manifest, "manifest")
    schema = to_plain(config.schema(plugin_type.config_type), Any, "the schema")
    renamed = {"abilities": plain["can"], "capabilities": plain["needs"], "hosts": plain["reaches"]}
    return plain | renamed | {"config_schema": schema}


def world(plugin_type: type[Plugin[Any]]) -> str:
    """A WIT world that exports what the class implements, and imports what its manifest needs."""
    names = ["worlds/capabilities"]
    names += [name for base, name in _WORLDS_OF_CLASSES.items() if issubclass(plugin_type, base)]
    names += [name for need, name in _WORLDS_OF_CAPABILITIES.items() if need in plugin_type.manifest.needs]
    includes = "".join(f"    include mortise:{name}@1.0.0;\n" for name in names)
    return f"package local:plugin;\n\nworld plugin {{\n{includes}    export mortise:plugin/describe@1.0.0;\n}}\n"
