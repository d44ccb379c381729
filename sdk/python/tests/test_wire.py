"""The SDK's types against the bindings that componentize-py generates from the contract."""

import json
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import pytest

import mortise_sdk as sdk
from mortise_sdk import ims
from mortise_sdk._guest.exports import Exports
from mortise_sdk._records import from_plain, to_plain

TEXT = ims.RichText("text")
STAMP = ims.Stamp(1_900_000_000_000, ims.ImsUser("ada"))
VALUES: dict[str, ims.Value] = {
    "empty": None,
    "text": "",
    "rich": TEXT,
    "number": 1.5,
    "date": ims.Date("2030-01-01"),
    "choices": ims.Choices([ims.Choice("1", "One")]),
    "users": ims.Users([]),
    "other": ims.Other({"a": 1}),
}
ISSUE = ims.Issue(id="1", key="A", url="", project="", fields=VALUES, created=STAMP, updated=STAMP, comments_apart=True)
COMMENT = ims.Comment(id="2", issue="1", body=TEXT, created=STAMP, updated=STAMP)
CHANGE = ims.FieldChange(id="3", issue="1", field="title", before=None, after="new", made=STAMP)
OPERATIONS: list[ims.Operation] = [
    ims.CreateIssue(VALUES),
    ims.EditIssue("1", [ims.Edit("title", None, "new")]),
    ims.AddComment("1", TEXT),
    ims.EditComment("1", "2", TEXT),
    ims.DeleteComment("1", "2"),
    ims.CreateChoice("labels", "new"),
    ims.OtherOperation("move", [1]),
]
SELECTIONS: list[ims.Selection] = [ims.ChangedSince(), ims.Issues(["1"]), ims.CommentsOf("1"), ims.HistoryOf("1")]
PROFILE = sdk.Profile(username="ada", attributes={"a": [1]}, password_stamp="1")
CREDENTIAL = sdk.Credential("1", "One", b"data", 2)
RECORDS: list[tuple[str, Any]] = [
    ("ims_types", ims.Page([ISSUE, COMMENT, CHANGE, ims.Unreadable("4", "why")])),
    ("ims_types", ims.Receipt("1", stored=ISSUE, retry_after=5)),
    ("ims_types", ims.Receipt("1")),
    ("ims_types", ims.Hint(["1"])),
    ("ims_types", ims.Delivery({"a": "b"}, b"")),
    ("ims_types", ims.ProjectInfo(name="", board_url="", caller=ims.ImsUser(""), issue_fields=[], values=VALUES)),
    ("ims_types", ims.FieldInfo("title", "Title", "text")),
    *(("ims_types", ims.Write(operation, "marker", 1_900_000_000_000)) for operation in OPERATIONS),
    *(("ims_types", ims.Query(selection)) for selection in SELECTIONS),
    ("signin_types", PROFILE),
    ("signin_types", sdk.ProviderTokens("token", details={"cloud": 1})),
    ("signin_types", sdk.ImsSite("jira", "https://example.org")),
    ("directory_types", sdk.Person("ada", PROFILE)),
    ("diagnostics_types", sdk.Check("Bind", "not-tried", "")),
    ("events_types", sdk.Event("1", "user.created", "", {"a": 1})),
    ("messages_types", sdk.Outgoing("1", "sms", "+1", "text")),
    ("messages_sms", sdk.sms.TextMessage("+1", "text", 60)),
    ("plugin_mail", sdk.mail.Message("a@example.org", "subject", "text")),
]
REPLIES: list[sdk.Reply] = [
    sdk.Authenticated("ada", credential_changes=[CREDENTIAL, sdk.RemoveCredential(CREDENTIAL), sdk.SetPassword("p")]),
    sdk.Form([sdk.Field("a", "A")], remember=[1], password_expired="ada", wait=sdk.Wait("key", 5)),
    sdk.Redirect("https://example.org", post={"a": "b"}),
    sdk.Denied.wrong_credentials("No.", wrong_guess="ada"),
]


@pytest.fixture(scope="module")
def wire(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Any]:
    folder = tmp_path_factory.mktemp("wire") / "bindings"
    command = [f"{sysconfig.get_path('scripts')}/componentize-py", "-d", str(Path(sdk.__file__).with_name("wit"))]
    worlds = "worlds/connector directory/with-listing diagnostics/with-connection-test events/with-listener"
    for world in [*worlds.split(), "messages/with-sender", "messages/with-sms"]:
        command += ["-w", f"mortise:{world}@1.0.0"]
    subprocess.run([*command, "--full-names", "bindings", str(folder)], check=True)
    sys.path.append(str(folder))
    yield import_module("mortise_sdk._guest.wire")
    sys.path.remove(str(folder))


@pytest.mark.parametrize(("interface", "record"), RECORDS)
def test_a_record_survives_the_bindings(wire: Any, interface: str, record: Any) -> None:
    generated = getattr(import_module(wire.module_name(interface)), type(record).__name__)
    lowered = wire.lower(to_plain(record, type(record), "record"), generated)
    assert from_plain(wire.lift(lowered), type(record)) == record


@pytest.mark.parametrize("reply", REPLIES)
def test_each_reply_fits_the_contract(wire: Any, reply: sdk.Reply) -> None:
    class Replying(sdk.Strategy[sdk.NoConfig]):
        def step(self, step: sdk.Step) -> sdk.Reply:
            return reply

    step = sdk.Step(input=sdk.Start(), purpose="enrol", origin="", callback_url="", flow_handle="")
    plain = Exports(Replying).step(to_plain(step, sdk.Step, "step") | {"config": "{}"})
    lowered = wire.lower(plain, import_module(wire.module_name("signin_types")).StepReply)
    assert lowered.wrong_guess == ("ada" if isinstance(reply, sdk.Form | sdk.Denied) else None)
    assert lowered.state == (b"[1]" if isinstance(reply, sdk.Form) else None)


def test_a_hook_reads_and_writes_extensions(wire: Any) -> None:
    extensions = [("request", '{"known_device": true, "newer": 1}'), ("groups", '["staff"]')]
    event = from_plain({"point": "before-sign-in", "extensions": extensions}, sdk.HookEvent)
    assert event.request == sdk.HookRequest(known_device=True)
    assert event.groups == ["staff"]

    verdict = to_plain(sdk.Allow(groups=[], ask=sdk.Form([sdk.Field("a", "A")])), sdk.Verdict, "verdict")
    lowered = wire.lower(verdict, import_module(wire.module_name("signin_types")).Verdict)
    written = {extension.name: json.loads(extension.value) for extension in lowered.value.extensions}
    assert written.keys() == {"groups", "form"}
    assert written["form"]["fields"][0]["name"] == "a"
