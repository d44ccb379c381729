from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import pytest

from mortise_sdk import BadConfiguration, BaseUrl, Problem, Schema, Secret, config


@dataclass
class Limits:
    tries: Annotated[int, Schema(minimum=1)] = 3


@dataclass
class Config:
    phrase: Secret
    """Lets a guest in."""
    url: BaseUrl | None
    mode: Literal["fast", "safe"] = "safe"
    limits: list[Limits] = field(default_factory=list)
    fallback: Secret = field(default_factory=lambda: Secret("hidden"))


def test_the_schema_follows_the_dataclass() -> None:
    schema = config.schema(Config)
    assert schema["required"] == ["phrase"]
    properties = schema["properties"]
    assert properties["phrase"]["writeOnly"]
    assert properties["phrase"]["description"] == "Lets a guest in."
    assert properties["url"] == {"type": ["string", "null"], "format": "uri"}
    assert properties["mode"] == {"type": "string", "enum": ["fast", "safe"], "default": "safe"}
    assert properties["limits"]["items"]["properties"]["tries"] == {"type": "integer", "minimum": 1, "default": 3}
    assert "default" not in properties["fallback"]


def test_a_configuration_gets_its_types_and_defaults() -> None:
    parsed = config.parse(Config, {"phrase": "sesame", "url": "https://Example.org/a/", "limits": [{}]})
    assert parsed.phrase.matches("sesame")
    assert not parsed.phrase.matches("barley")
    assert parsed.url == "https://example.org/a"
    assert parsed.limits == [Limits(3)]
    assert "sesame" not in repr(parsed)


@pytest.mark.parametrize(
    ("given", "problem"),
    [
        ({}, Problem("phrase", "is required")),
        ({"phrase": 7}, Problem("phrase", "must be a string")),
        ({"phrase": "", "mode": "slow"}, Problem("mode", "must be one of: fast, safe")),
        ({"phrase": "", "url": "ftp://x"}, Problem("url", "must be a URL that starts with https:// or http://")),
        ({"phrase": "", "limits": [{"tries": True}]}, Problem("limits[0].tries", "must be a whole number")),
        ({"phrase": "", "limits": [{"tries": 0}]}, Problem("limits[0].tries", "must be at least 1")),
        ({"phrase": "", "limits": [{"trys": 1}]}, Problem("limits[0].trys", "is unknown; the keys here are: tries")),
    ],
)
def test_a_misfit_names_its_key(given: dict[str, Any], problem: Problem) -> None:
    with pytest.raises(BadConfiguration) as refusal:
        config.parse(Config, given, strict=True)
    assert refusal.value.problem == problem


def test_a_type_without_a_schema_names_its_field() -> None:
    @dataclass
    class Odd:
        names: set[str]

    with pytest.raises(TypeError, match="Odd.names: a configuration cannot hold"):
        config.schema(Odd)
