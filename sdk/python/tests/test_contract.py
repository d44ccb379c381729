"""The SDK against the contract's WIT files, and the extensions that those do not spell out."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import mortise_sdk as sdk
from mortise_sdk import _describe, job
from mortise_sdk._guest.exports import Exports
from mortise_sdk._records import from_plain, to_plain
from mortise_sdk.testing import Instance

PACKAGE = Path(sdk.__file__).parent
SOURCE = "\n".join(path.read_text() for path in PACKAGE.rglob("*.py") if "testing" not in path.parent.name)
CONTRACT = "\n".join(path.read_text() for path in (PACKAGE / "wit/deps").rglob("*.wit"))
CAPABILITIES_OF_INTERFACES = {"operations": "users", "signer": "signing", "context": "routes"}


def functions() -> Iterator[tuple[str, str]]:
    for interface, body in re.findall(r"^interface ([\w-]+) \{(.*?)^\}", CONTRACT, re.MULTILINE | re.DOTALL):
        for name in re.findall(r"^ +([\w-]+): (?:static )?func\(", body, re.MULTILINE):
            yield interface, name.replace("-", "_")


def is_covered(interface: str, name: str) -> bool:
    if re.search(rf"import (\S+/)?{interface}[@;]", CONTRACT + (PACKAGE / "wit/worlds.wit").read_text()):
        return f'_host.call("{CAPABILITIES_OF_INTERFACES.get(interface, interface)}", "{name}"' in SOURCE
    # The manifest is made when the component is built.
    return name == "get_manifest" or hasattr(Exports, name)


def test_every_function_of_the_contract_is_exported_or_called() -> None:
    found = list(functions())
    assert len(found) > 40
    assert [function for function in found if not is_covered(*function)] == []


def test_every_operation_on_users_and_groups_has_a_function() -> None:
    operations = re.findall(r"`([a-z-]+)` \{", (PACKAGE / "wit/deps/management/management.wit").read_text())
    assert len(operations) > 10
    assert [name for name in operations if f'"{name}", ' not in SOURCE] == []


class Steward(sdk.Hook[sdk.NoConfig], sdk.Scheduled):
    manifest = sdk.Manifest("steward", "1", needs=["users"], chooses_ids=True)

    def run(self, event: sdk.HookEvent) -> sdk.Verdict:
        if event.awaited_key:
            return sdk.Deny(event.awaited_key)
        return sdk.Allow(ask=sdk.Form([], wait=sdk.Wait("key", 60)))

    def run_job(self) -> int:
        return 60

    def run_and_report(self, order: job.Order | None) -> job.Outcome:
        return job.Outcome(5, report=job.Report(summary=str(order), counts={"New users": 1}))


def test_a_job_takes_an_order_and_reports() -> None:
    end = Exports(Steward).run_job({"config": "{}", "extensions": [("order", '"dry-run"')]})
    report = json.loads(dict(end["extensions"])["report"])
    assert (end["next_run_in_seconds"], report["summary"], report["counts"]) == (5, "dry-run", {"New users": 1})


def test_a_hooks_question_waits_and_the_key_comes_back() -> None:
    steward = Instance(Steward)
    asked = to_plain(steward.run("before-sign-in"), sdk.Allow, "the verdict")
    form = json.loads(dict(asked["extensions"])["form"])
    assert form["extensions"] == [{"name": "wait", "value": '{"key":"key","timeout":60}'}]
    assert steward.run("before-sign-in", answers={"mortise.wait": "key"}) == sdk.Deny("key")


def test_the_servers_extensions_have_fields() -> None:
    assert _describe.manifest(Steward)["extensions"] == [("chooses-ids", "true")]
    event = from_plain({"point": "", "extensions": [("new-user", '{"brought_in":true}')]}, sdk.HookEvent)
    assert event.new_user == sdk.NewUser(brought_in=True)

    plain = to_plain(
        sdk.Step(input=sdk.Start(), purpose="sign-in", origin="", callback_url="", flow_handle=""), sdk.Step, "step"
    )
    step = from_plain(plain | {"extensions": [("user-id", "7"), ("unsolicited", "true")]}, sdk.Step)
    assert (step.user_id, step.is_unsolicited) == ("7", True)
