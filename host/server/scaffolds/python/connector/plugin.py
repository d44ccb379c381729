"""Imports the issues that its configuration lists.

To reach a real tracker, ask for the capability `http` and call `wit_world.imports.http.send`. To write to one, fill in
`apply` and `find_write` too.
"""

import json

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import mortise_ims_types as ims
from wit_world.imports import mortise_plugin_types as plugin


class Describe(exports.Describe):
    def get_manifest(self) -> plugin.Manifest:
        schema = {
            "type": "object",
            "properties": {"titles": {"type": "array", "items": {"type": "string"}}},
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
        titles = json.loads(config).get("titles", [])
        if not isinstance(titles, list) or not all(isinstance(title, str) for title in titles):
            raise Err([plugin.Problem("titles", "must be a list of strings")])
        return plugin.AcceptedConfig(authority=None, extensions=[])


def choice(name: str) -> ims.Choice:
    return ims.Choice(id=name, name=name, extensions=[])


def issue(project: str, number: int, title: str) -> ims.Issue:
    return ims.Issue(
        id=f"{project}-{number}",
        key=f"{project}-{number}",
        url=f"https://tracker.example/{project}/{number}",
        project=project,
        fields=[("title", ims.Value_Text(title)), ("status", ims.Value_Choices([choice("open")]))],
        created=ims.Stamp(by=None, at=0),
        updated=ims.Stamp(by=None, at=0),
        restricted=False,
        marker=None,
        extensions=[plugin.Extension("comments-complete", "true")],
    )


def is_selected(found: ims.Issue, selection: ims.Selection) -> bool:
    if isinstance(selection, ims.Selection_Issues):
        return found.id in selection.value
    return isinstance(selection, ims.Selection_ChangedSince)


class Connector(exports.Connector):
    def describe_project(self, context: ims.Context) -> ims.ProjectInfo:
        statuses = [choice("open"), choice("closed")]
        return ims.ProjectInfo(
            name=context.project,
            board_url=f"https://tracker.example/{context.project}",
            caller=ims.ImsUser("service", username=None, display_name=None, extensions=[]),
            values=[],
            issue_fields=[
                ims.FieldInfo("title", "Title", "text", [], None, required=True, extensions=[]),
                ims.FieldInfo("status", "Status", "choices", statuses, None, required=False, extensions=[]),
            ],
            extensions=[],
        )

    def read(self, context: ims.Context, query: ims.Query) -> ims.Page:
        titles = json.loads(context.config).get("titles", [])
        issues = [issue(context.project, number, title) for number, title in enumerate(titles, start=1)]
        items: list[ims.Item] = [ims.Item_Issue(found) for found in issues if is_selected(found, query.selection)]
        return ims.Page(items, next=None, checkpoint=None, extensions=[])

    def apply(self, context: ims.Context, write: ims.Write) -> ims.Receipt:
        raise Err(plugin.Error_Refused("this connector only reads"))

    def find_write(self, context: ims.Context, write: ims.Write) -> ims.Receipt | None:
        raise Err(plugin.Error_OutcomeUnknown("this connector cannot look for a write"))

    def check_filter(self, context: ims.Context, filter: str) -> None:
        raise Err(plugin.Error_Refused("this connector takes no filter"))

    def read_webhook(self, config: str, delivery: ims.Delivery) -> ims.Hint:
        raise Err(plugin.Error_Refused("this connector takes no webhooks"))
