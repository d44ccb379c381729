"""An OAuth 2.0 client: the authorization code flow (RFC 6749 §4.1) with PKCE (RFC 7636), and refresh.

Needs the capability `http`.
"""

import base64
import hashlib
import json
import re
import secrets
import time
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal
from urllib.parse import quote_plus

from . import http
from .config import Secret
from .errors import BadConfiguration, CredentialsDead, MortiseError, Refused, Unavailable
from .signin import Callback, Check, Denied, ProviderTokens, Redirect, Reply, Start, Step, first_values

RESERVED_PARAMS = frozenset(
    ["response_type", "client_id", "redirect_uri", "state", "code_challenge", "code_challenge_method", "scope", "nonce"]
)
_ERROR_CODE = re.compile(r"[a-z_]{1,40}")
_TOKEN = re.compile(r"[!-~]+")
_CHECK_NAME = "Client ID and secret"


@dataclass
class Grant:
    """What a code was exchanged for."""

    tokens: ProviderTokens
    id_token: str | None = field(repr=False)
    """Not yet verified."""
    nonce: str
    """The ID token must repeat it."""
    earliest_auth_time: int | None
    """The time of the redirect less its `Step.required_max_age`, in seconds since 1970."""


@dataclass
class Client:
    """A registration at one provider. A public client has no secret."""

    id: str
    secret: Secret | None
    authorize_url: str
    token_url: str
    _: KW_ONLY
    scopes: list[str] = field(default_factory=list)
    """With `openid` among them, the request carries a nonce."""
    params: dict[str, str] = field(default_factory=dict)
    """Further parameters of the authorization request, none of them in `RESERVED_PARAMS`."""
    hint_param: str | None = None
    """The provider's name for `login_hint`. If set, that and `prompt=select_account` are passed on."""
    issuers: list[str] = field(default_factory=list)
    """The values that a callback's `iss` may have (RFC 9207). If there are none, it is not compared."""
    requires_iss: bool = False
    auth: Literal["body", "basic"] = "body"
    encoding: Literal["form", "json"] = "form"
    pkce: bool = True
    token_params: dict[str, str] = field(default_factory=dict)
    token_headers: dict[str, str] = field(default_factory=dict)

    def sign_in(self, step: Step, finish: Callable[[Grant], Reply]) -> Reply:
        """The first step sends the person to the provider. The second checks the callback, exchanges its code, and
        leaves it to `finish` to find out who they are."""
        if isinstance(step.input, Start):
            return self._redirect(step)
        pending = step.recall()
        if not isinstance(step.input, Callback) or pending is None:
            return Denied.not_allowed("This sign-in has to begin with a visit to the provider.")

        code = self._code(step.input, pending["state"])
        if code is None:
            return Denied.cancelled("The sign-in was cancelled at the provider.")
        fields = _read(self._offer_code(code, pending["redirect_uri"], pending["verifier"]), is_refresh=False)
        tokens = _merge(ProviderTokens("", scopes=self.scopes), fields)
        return finish(Grant(tokens, _text(fields, "id_token"), pending["nonce"], pending["earliest_auth_time"]))

    def refresh(self, tokens: ProviderTokens, **params: str) -> ProviderTokens:
        """Raises `CredentialsDead` only if the provider rejects the refresh token itself, or there is none."""
        if tokens.refresh_token is None:
            raise CredentialsDead("the provider gave no refresh token")
        response = self._post({"grant_type": "refresh_token", "refresh_token": tokens.refresh_token} | params)
        return _merge(tokens, _read(response, is_refresh=True))

    def test_credentials(self, callback_url: str) -> Check:
        """For a `ConnectionTest`. The secret counts as right only if a made-up one is answered differently."""
        if error := self._fault_with_made_up_code(callback_url):
            return Check(_CHECK_NAME, "failed", str(error))
        if self.secret is not None:
            error = replace(self, secret=Secret(secrets.token_urlsafe()))._fault_with_made_up_code(callback_url)
            if isinstance(error, BadConfiguration) and error.problem.field == "client_secret":
                return Check(_CHECK_NAME, "passed", "The token endpoint accepts them, and rejects a made-up secret.")
        return Check(_CHECK_NAME, "not-tried", "The token endpoint answers, but it takes a real code to know more.")

    def _fault_with_made_up_code(self, callback_url: str) -> MortiseError | None:
        is_refusal = False
        try:
            response = self._offer_code(secrets.token_urlsafe(), callback_url, secrets.token_urlsafe())
            # RFC 6749 §5.2 has status 400. GitHub sends 200, and Atlassian 403.
            is_refusal = response.status_code in (200, 400, 403) and bool(_text(_fields(response), "error"))
            _read(response, is_refresh=False)
        except MortiseError as error:
            return None if is_refusal and isinstance(error, Refused | Unavailable) else error
        return Unavailable("the token endpoint did not refuse a made-up code")

    def _redirect(self, step: Step) -> Redirect:
        if reserved := RESERVED_PARAMS & self.params.keys():
            raise ValueError(f"the client sets `{min(reserved)}` itself")
        verifier = secrets.token_urlsafe(32)
        nonce = secrets.token_urlsafe(32)
        params = {
            "response_type": "code",
            "client_id": self.id,
            "redirect_uri": step.callback_url,
            "state": step.flow_handle,
            "scope": " ".join(self.scopes) or None,
            "nonce": nonce if "openid" in self.scopes else None,
            **self.params,
        }
        if self.pkce:
            challenge = base64.urlsafe_b64encode(hashlib.sha256(verifier.encode()).digest()).rstrip(b"=")
            params |= {"code_challenge": challenge.decode(), "code_challenge_method": "S256"}
        if self.hint_param:
            params.setdefault(self.hint_param, step.login_hint)
            if step.selects_account and params.get("prompt") != "login":
                params["prompt"] = "select_account"

        max_age = step.required_max_age
        pending = {
            "state": step.flow_handle,
            "redirect_uri": step.callback_url,
            "verifier": verifier,
            "nonce": nonce,
            "earliest_auth_time": None if max_age is None else int(time.time()) - max_age,
        }
        return Redirect(http.with_query(self.authorize_url, params), remember=pending)

    def _code(self, callback: Callback, state: str) -> str | None:
        """None if the person cancelled."""
        # RFC 6749 §10.12: `state` binds the callback to this sign-in.
        if callback.param("state") != state:
            raise Refused("The provider's answer belongs to another sign-in. Start again.")

        # RFC 9207 §2.4: check the issuer first, because even an error may have come from another one.
        issuer = callback.param("iss")
        if issuer is None and self.requires_iss:
            raise Unavailable("the callback lacks the promised `iss`")
        if issuer is not None and self.issuers and issuer not in self.issuers:
            raise Unavailable("the callback's `iss` names another issuer")

        error = callback.param("error")
        # The second is Apple's word for it.
        if error in ("access_denied", "user_cancelled_authorize"):
            return None
        if error is not None:
            raise Unavailable(f"the callback reports {_loggable(error)}")
        code = callback.param("code")
        if not code:
            raise Unavailable("the callback has neither a code nor an error")
        return code

    def _offer_code(self, code: str, redirect_uri: str, verifier: str) -> http.Response:
        params = {"grant_type": "authorization_code", "code": code, "redirect_uri": redirect_uri}
        if self.pkce:
            params["code_verifier"] = verifier
        return self._post(params)

    def _post(self, params: dict[str, str]) -> http.Response:
        params = params | self.token_params
        options: http.Options = {"headers": {"accept": "application/json"} | self.token_headers}
        if self.secret is not None and self.auth == "basic":
            # RFC 6749 §2.3.1: the id and the secret are each form-encoded first.
            options["auth"] = (quote_plus(self.id), quote_plus(self.secret.expose()))
        else:
            params["client_id"] = self.id
            if self.secret is not None:
                params["client_secret"] = self.secret.expose()

        if self.encoding == "json":
            options["json"] = params
        else:
            options["data"] = params
        return http.post(self.token_url, **options)


def _loggable(code: str) -> str:
    """Text that does not look like an error code may repeat a secret."""
    return code if _ERROR_CODE.fullmatch(code) else "an unknown error"


def _text(fields: dict[str, Any], name: str) -> str | None:
    value = fields.get(name)
    return value if isinstance(value, str) and value else None


def _fields(response: http.Response) -> dict[str, Any]:
    """A JSON object or else a form, which GitHub may send."""
    try:
        fields = json.loads(response.content)
    except ValueError:
        return first_values(response.content.strip())
    return fields if isinstance(fields, dict) else {}


def _read(response: http.Response, *, is_refresh: bool) -> dict[str, Any]:
    """The status alone does not tell: GitHub reports errors with status 200."""
    fields = _fields(response)
    # An error from a provider that is overloaded or broken says nothing about the token.
    is_transient = response.status_code >= 500 or response.status_code == 429
    if fields.get("error") is not None and not is_transient:
        raise _token_error(fields, response.status_code, is_refresh)
    response.raise_for_status()
    return fields


def _token_error(fields: dict[str, Any], status: int, is_refresh: bool) -> MortiseError:
    """RFC 6749 §5.2, and the codes that GitHub, Gitea and Atlassian use in place of the standard ones."""
    code = _loggable(_text(fields, "error") or "")
    detail = _text(fields, "error_description") if code == "unauthorized_client" else None
    if is_refresh:
        if code in ("invalid_grant", "bad_refresh_token") or detail == "refresh_token is invalid":
            return CredentialsDead(f"the provider rejected the refresh token with {code}")
    elif code in ("invalid_grant", "bad_verification_code") or detail == "client is not authorized":
        return Refused("The provider did not accept this sign-in; it may have expired. Start again.")
    elif code == "unverified_user_email":
        return Refused("Verify your email address at the provider, then start again.")

    if code == "redirect_uri_mismatch":
        return BadConfiguration("client_id", "names a client that is registered with another callback URL")
    if status == 401 or code in ("invalid_client", "unauthorized_client", "incorrect_client_credentials"):
        return BadConfiguration("client_secret", f"or client_id was rejected by the provider with {code}")
    return Unavailable(f"the token endpoint reports {code}")


def _merge(earlier: ProviderTokens, fields: dict[str, Any]) -> ProviderTokens:
    """A response may leave out what has not changed (RFC 6749 §5.1 and §6)."""
    access_token = _text(fields, "access_token") or ""
    if not _TOKEN.fullmatch(access_token):
        raise Unavailable("the token reply has no usable access_token")
    # RFC 6749 §7.1: a token of a type that the client does not know must not be used.
    if (_text(fields, "token_type") or "bearer").lower() != "bearer":
        raise Unavailable("the token reply's token_type is not Bearer")

    lifetime = str(fields.get("expires_in"))
    # GitHub separates scopes with commas.
    scopes = (_text(fields, "scope") or "").replace(",", " ").split()
    return replace(
        earlier,
        access_token=access_token,
        scheme="Bearer",
        refresh_token=_text(fields, "refresh_token") or earlier.refresh_token,
        expires_in=min(int(lifetime), 2**32 - 1) if lifetime.isdecimal() else None,
        scopes=scopes or earlier.scopes,
    )
