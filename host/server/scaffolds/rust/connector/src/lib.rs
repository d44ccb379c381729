//! Imports the issues that its configuration lists. To reach a real tracker, ask for `Capability::Http` and use
//! `mortise_sdk::http`. To write to one, implement `apply` and `find_write` too.

use mortise_sdk::Connector;
use mortise_sdk::ims::{
    Choice, Context, FieldInfo, ImsUser, Issue, Item, Page, ProjectInfo, Query, Selection, Stamp, Value, field,
};
use mortise_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The title of each issue.
    #[serde(default)]
    titles: Vec<String>,
}

struct Chores;

impl Connector for Chores {
    type Config = Config;

    fn manifest() -> Manifest {
        Manifest::new("my-plugin", env!("CARGO_PKG_VERSION"))
    }

    fn describe_project(_config: &Config, context: &Context) -> Result<ProjectInfo> {
        Ok(ProjectInfo {
            name: context.project.clone(),
            board_url: format!("https://tracker.example/{}", context.project),
            caller: ImsUser::new("service"),
            values: Vec::new(),
            issue_fields: vec![
                FieldInfo::new(field::TITLE, "Title", "text").required(),
                FieldInfo::of_choices(field::STATUS, "Status", vec![Choice::named("open"), Choice::named("closed")]),
            ],
            extensions: Vec::new(),
        })
    }

    fn read(config: &Config, context: &Context, query: &Query) -> Result<Page> {
        let mut items = Vec::new();
        for (number, title) in (1..).zip(&config.titles) {
            let issue = issue(&context.project, number, title);
            if is_selected(&issue, &query.selection) {
                items.push(Item::Issue(issue));
            }
        }
        Ok(Page::new(items))
    }
}

fn is_selected(issue: &Issue, selection: &Selection) -> bool {
    match selection {
        Selection::ChangedSince(_) => true,
        Selection::Issues(ids) => ids.contains(&issue.id),
        Selection::CommentsOf(_) | Selection::HistoryOf(_) => false,
    }
}

fn issue(project: &str, number: u32, title: &str) -> Issue {
    let issue = Issue {
        id: format!("{project}-{number}"),
        key: format!("{project}-{number}"),
        url: format!("https://tracker.example/{project}/{number}"),
        project: project.to_owned(),
        fields: vec![(field::TITLE.into(), Value::text(title)), (field::STATUS.into(), Value::choice("open", "open"))],
        created: Stamp { by: None, at: 0 },
        updated: Stamp { by: None, at: 0 },
        restricted: false,
        marker: None,
        extensions: Vec::new(),
    };
    issue.with_all_comments(true)
}

mortise_sdk::export!(Chores: Connector);

#[cfg(test)]
mod tests;
