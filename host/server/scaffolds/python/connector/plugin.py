"""Imports the issues that its configuration lists.

To reach a real tracker, ask for `http` and use `mortise_sdk.http`. To write to one, add `apply` and `find_write`.
"""

from dataclasses import dataclass, field

from mortise_sdk import Connector, Manifest, ims

OPEN = ims.Choice("open", "open")
CLOSED = ims.Choice("closed", "closed")


@dataclass
class Config:
    titles: list[str] = field(default_factory=list)
    """The title of each issue."""


class Chores(Connector[Config]):
    manifest = Manifest("my-plugin", "0.1.0")

    def describe_project(self, context: ims.Context) -> ims.ProjectInfo:
        return ims.ProjectInfo(
            name=context.project,
            board_url=f"https://tracker.example/{context.project}",
            caller=ims.ImsUser("service"),
            issue_fields=[
                ims.FieldInfo("title", "Title", "text", required=True),
                ims.FieldInfo("status", "Status", "choices", choices=[OPEN, CLOSED]),
            ],
        )

    def read(self, context: ims.Context, query: ims.Query) -> ims.Page:
        issues = [issue(context.project, number, title) for number, title in enumerate(self.config.titles, start=1)]
        match query.selection:
            case ims.ChangedSince():
                return ims.Page([*issues])
            case ims.Issues(ids):
                return ims.Page([one for one in issues if one.id in ids])
            case _:
                return ims.Page([])


def issue(project: str, number: int, title: str) -> ims.Issue:
    return ims.Issue(
        id=f"{project}-{number}",
        key=f"{project}-{number}",
        url=f"https://tracker.example/{project}/{number}",
        project=project,
        fields={"title": title, "status": ims.Choices([OPEN])},
        created=ims.Stamp(0),
        updated=ims.Stamp(0),
        comments_complete=True,
    )
