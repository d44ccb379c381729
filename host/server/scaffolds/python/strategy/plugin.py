import json

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import mortise_plugin_types as plugin
from wit_world.imports import mortise_signin_types as signin


class Describe(exports.Describe):
    def get_manifest(self) -> plugin.Manifest:
        schema = {
            "type": "object",
            "properties": {"phrase": {"type": "string", "writeOnly": True}},
            "additionalProperties": False,
        }
        return plugin.Manifest(
            name="my-plugin",
            version="0.1.0",
            description="",
            abilities=["sign-in", "post-credentials", "implicit-signup"],
            config_schema=json.dumps(schema),
            capabilities=[],
            hosts=[],
            extensions=[],
        )

    def check_config(self, config: str) -> plugin.AcceptedConfig:
        if not isinstance(json.loads(config).get("phrase", ""), str):
            raise Err([plugin.Problem("phrase", "must be a string")])
        return plugin.AcceptedConfig(authority=None, extensions=[])


def field(name: str, kind: str, label: str) -> signin.Field:
    return signin.Field(name, kind, label, required=True, value=None, hint=None, options=[], extensions=[])


def reply(outcome: signin.Outcome, wrong_guess: str | None = None) -> signin.StepReply:
    return signin.StepReply(outcome, state=None, wrong_guess=wrong_guess, extensions=[])


class Strategy(exports.Strategy):
    def step(self, request: signin.StepRequest) -> signin.StepReply:
        typed = dict(request.input.value.fields) if isinstance(request.input, signin.Input_Form) else {}
        name, guess = typed.get("username"), typed.get("password")
        if not name or not guess:
            fields = [field("username", "username", "Name"), field("password", "secret", "Phrase")]
            return reply(signin.Outcome_Challenge(signin.Form(None, None, fields, None, [], [], [])))
        if guess != json.loads(request.config).get("phrase"):
            denial = signin.Denial("wrong-credentials", "That is not the phrase.", [])
            return reply(signin.Outcome_Denied(denial), wrong_guess=name)
        profile = signin.Profile(None, name, None, False, None, groups=[], attributes=[], extensions=[])
        return reply(signin.Outcome_Authenticated(signin.Authenticated(name, profile, [], [], None, [])))
