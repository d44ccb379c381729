import json

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import mortise_plugin_types as plugin
from wit_world.imports import mortise_signin_types as signin


class Describe(exports.Describe):
    def get_manifest(self) -> plugin.Manifest:
        schema = {
            "type": "object",
            "properties": {"banned": {"type": "array", "items": {"type": "string"}}},
            "additionalProperties": False,
        }
        return plugin.Manifest(
            name="my-plugin",
            version="0.1.0",
            description="",
            abilities=[],
            config_schema=json.dumps(schema),
            capabilities=[],
            hosts=[],
            extensions=[],
        )

    def check_config(self, config: str) -> plugin.AcceptedConfig:
        if not isinstance(json.loads(config).get("banned", []), list):
            raise Err([plugin.Problem("banned", "must be a list")])
        return plugin.AcceptedConfig(authority=None, extensions=[])


class Hook(exports.Hook):
    def run(self, event: signin.HookEvent) -> signin.Verdict:
        username = event.profile and event.profile.username
        if username and username.lower() in json.loads(event.config).get("banned", []):
            return signin.Verdict_Deny("You may not sign in here.")
        return signin.Verdict_Allow(signin.HookEffects(user_id=None, roles=[], claims=[], extensions=[]))
