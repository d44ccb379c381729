import sys
import time
from typing import Any

import pytest

import mortise_sdk as sdk
from mortise_sdk import http, storage, throttle
from mortise_sdk._records import from_plain
from mortise_sdk.testing import Instance


class Sample(sdk.Hook[sdk.NoConfig]):
    manifest = sdk.Manifest("sample", "1", needs=["http", "storage", "throttle"], reaches=["*.example.org:443"])

    def run(self, event: sdk.HookEvent) -> sdk.Verdict:
        roles: Any = "admin"
        return sdk.Allow(roles=roles)


def test_a_wrong_type_names_its_field() -> None:
    with pytest.raises(TypeError, match=r"run\(\).roles must be of type list, not str"):
        Instance(Sample).run("before-token")


def test_only_what_the_manifest_names_is_lent() -> None:
    with pytest.raises(RuntimeError, match="does not ask for `log`"):
        Instance(Sample).call(lambda _: sdk.log.info("hello"))
    with pytest.raises(sdk.Refused, match="neither in the manifest"):
        Instance(Sample).call(lambda _: http.get("http://api.example.org"))


def test_entries_and_windows_end() -> None:
    sample = Instance(Sample)
    sample.call(lambda _: storage.set("key", "value", 60))
    sample.call(lambda _: throttle.hit("key", 1, 60))
    assert sample.call(lambda _: storage.get("key")) == b"value"
    with pytest.raises(sdk.RetryAfter):
        sample.call(lambda _: throttle.hit("key", 1, 60))

    sample.advance(60)
    assert sample.call(lambda _: storage.get("key")) is None
    sample.call(lambda _: throttle.hit("key", 1, 60))


def test_a_request_is_encoded_and_its_error_hides_the_query() -> None:
    sample = Instance(Sample)
    url = "https://api.example.org/a"
    sample.on("POST", url, http.Response(500, headers={"X-Id": "7"}))
    response = sample.call(lambda _: http.post(url, params={"key": "a b", "none": None}, json=[1], auth=("u", "p")))
    headers = {"authorization": "Basic dTpw", "content-type": "application/json"}
    assert sample.requests == [http.Request("POST", f"{url}?key=a+b", headers, b"[1]")]
    assert response.headers["X-ID"] == "7"
    with pytest.raises(sdk.Unavailable, match="/a answered with status 500"):
        response.raise_for_status()


def test_what_is_printed_is_in_the_log() -> None:
    def talk(_: Sample) -> None:
        print("one", 1)
        print("two", end="", file=sys.stderr)

    sample = Instance(Sample)
    sample.call(talk)
    assert sample.log_lines == ["one 1", "two"]


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        ("Thu, 01 Jan 1970 00:02:00 GMT", 90),
        ("Thu, 01 Jan 1970 00:00:00 GMT", 1),
        ("Thu, 41 Jan 1970 00:00:00 GMT", 60),
    ],
)
def test_retry_after_may_be_a_date(monkeypatch: pytest.MonkeyPatch, value: str, seconds: int) -> None:
    monkeypatch.setattr(time, "time", lambda: 30)
    with pytest.raises(sdk.RetryAfter) as raised:
        http.Response(429, headers={"retry-after": value}).raise_for_status()
    assert raised.value.seconds == seconds


def test_a_hook_learns_of_organizations() -> None:
    plain = {"point": "before-token", "extensions": [("organization", '{"id":"acme","roles":["admin"],"later":1}')]}
    assert from_plain(plain, sdk.HookEvent).organization == sdk.OrganizationFacts(id="acme", roles=["admin"])
