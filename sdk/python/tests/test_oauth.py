import base64
import hashlib
from typing import Any

import pytest

import mortise_sdk as sdk
from mortise_sdk import http, oauth
from mortise_sdk.signin import first_values
from mortise_sdk.testing import Instance

TOKEN_URL = "https://example.org/token"
CLIENT = oauth.Client(
    "id", sdk.Secret("s"), "https://example.org/authorize", TOKEN_URL, issuers=["https://example.org"]
)


class Provider(sdk.Strategy[sdk.NoConfig]):
    manifest = sdk.Manifest.redirect_strategy("provider", "1", needs=["http"], reaches=["example.org:443"])

    def step(self, step: sdk.Step) -> sdk.Reply:
        return CLIENT.sign_in(step, lambda grant: sdk.Authenticated(grant.tokens.access_token))


def answering(status: int, body: dict[str, Any]) -> Instance[Provider]:
    provider = Instance(Provider)
    provider.on("POST", TOKEN_URL, http.Response(status, json=body))
    return provider


def test_the_code_is_exchanged_with_its_verifier() -> None:
    provider = answering(200, {"access_token": "ada"})
    flow = provider.sign_in()
    redirect = flow.start()
    assert isinstance(redirect, sdk.Redirect)
    assert flow.callback(code="c") == sdk.Authenticated("ada")

    verifier = first_values(provider.requests[0].body)["code_verifier"]
    challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).decode().rstrip("=")
    assert first_values(redirect.url)["code_challenge"] == challenge


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"code": "c", "state": "other"}, "another sign-in"),
        ({"code": "c", "iss": "https://other.example"}, "another issuer"),
        ({"error": "The secret is s"}, "an unknown error"),
        ({}, "neither a code nor an error"),
    ],
)
def test_a_bad_callback_is_not_exchanged(params: dict[str, str], cause: str) -> None:
    provider = Instance(Provider)
    flow = provider.sign_in()
    flow.start()
    with pytest.raises(sdk.MortiseError, match=cause):
        flow.callback(**params)
    assert provider.requests == []


@pytest.mark.parametrize(
    ("status", "body", "error"),
    [
        (400, {"error": "invalid_grant"}, sdk.CredentialsDead),
        (200, {"error": "bad_refresh_token"}, sdk.CredentialsDead),
        (401, {"error": "invalid_client"}, sdk.BadConfiguration),
        (500, {"error": "invalid_grant"}, sdk.Unavailable),
        (429, {}, sdk.RetryAfter),
        (200, {"access_token": "a", "token_type": "mac"}, sdk.Unavailable),
    ],
)
def test_only_a_rejected_token_is_dead(status: int, body: dict[str, Any], error: type[Exception]) -> None:
    with pytest.raises(error):
        answering(status, body).call(lambda _: CLIENT.refresh(sdk.ProviderTokens("old", refresh_token="r")))


def test_a_refresh_keeps_what_the_reply_leaves_out() -> None:
    provider = answering(200, {"access_token": "new", "expires_in": "60"})
    tokens = provider.call(lambda _: CLIENT.refresh(sdk.ProviderTokens("old", refresh_token="r", scopes=["read"])))
    assert tokens == sdk.ProviderTokens("new", refresh_token="r", expires_in=60, scopes=["read"])


def test_a_secret_passes_only_if_a_made_up_one_fails() -> None:
    def judge(request: http.Request) -> http.Response:
        is_right = first_values(request.body)["client_secret"] == "s"
        return http.Response(400, json={"error": "invalid_grant" if is_right else "invalid_client"})

    provider = answering(400, {"error": "invalid_grant"})
    assert provider.call(lambda _: CLIENT.test_credentials("")).outcome == "not-tried"
    provider.on("POST", TOKEN_URL, judge)
    assert provider.call(lambda _: CLIENT.test_credentials("")).outcome == "passed"
