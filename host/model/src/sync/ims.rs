use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Issue, field};
use crate::instance::check_plugin_use;
use crate::{HostPattern, Invalid, JsonObject, Span, UserId, check_name, check_text, yes};

/// A connector with its configuration: one site of an issue management system.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Ims {
    pub id: String,
    /// The name in the plugin's manifest.
    pub plugin: String,
    pub name: Option<String>,
    #[serde(default = "yes")]
    pub enabled: bool,
    /// As the plugin's schema describes it. Secrets in it are never shown again.
    #[serde(default)]
    #[schema(value_type = Object)]
    pub config: JsonObject,
    /// If set, it runs only a plugin file with this SHA-256.
    pub sha256: Option<String>,
    /// Further hosts that the plugin may reach.
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub allow_hosts: Vec<HostPattern>,
    /// What the operator lets the plugin do beyond its own job.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
    /// The IMS user whose vault token serves instead of a configured one.
    pub read_user: Option<String>,
}

impl Ims {
    pub fn check(&self) -> Result<(), Invalid> {
        check_plugin_use(&self.id, &self.plugin, self.sha256.as_deref())?;
        if let Some(read_user) = &self.read_user {
            check_text("read_user", read_user, 300)?;
        }
        if let Some(name) = &self.name {
            check_text("name", name, 200)?;
        }
        Ok(())
    }

    /// The id of the `read_user`, which may be given as the tracker's own.
    pub fn read_user_id(&self) -> Option<String> {
        let given = self.read_user.as_deref()?;
        Some(ImsUser::id_of(&self.id, ImsUser::remote_id_of(&self.id, given).unwrap_or(given)))
    }
}

/// A person as a tracker knows them.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct ImsUser {
    /// The IMS's id, a colon, and the tracker's own id.
    pub id: String,
    pub ims: String,
    pub remote_id: String,
    pub username: Option<String>,
    pub display_name: Option<String>,
    /// The user who has signed in as this person.
    pub user_id: Option<UserId>,
}

impl ImsUser {
    pub fn new(ims: &str, remote_id: &str) -> Self {
        let id = Self::id_of(ims, remote_id);
        let ims = ims.to_owned();
        let remote_id = remote_id.to_owned();
        Self { id, ims, remote_id, username: None, display_name: None, user_id: None }
    }

    pub fn id_of(ims: &str, remote_id: &str) -> String {
        format!("{ims}:{remote_id}")
    }

    pub fn remote_id_of<'a>(ims: &str, id: &'a str) -> Option<&'a str> {
        id.strip_prefix(ims)?.strip_prefix(':')
    }
}

/// A kind of change that a project may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Outgoing {
    Issues,
    Titles,
    Descriptions,
    Comments,
    Labels,
    State,
    Types,
    Assignees,
    Components,
    Fields,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FieldKind {
    Text,
    Number,
    Date,
    #[serde(rename = "option")]
    Choice,
    User,
}

/// How one field travels. The title, the description and comments take only the two limits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct FieldMapping {
    /// The tracker's id of the field.
    pub remote: Option<String>,
    #[serde(rename = "type")]
    pub kind: Option<FieldKind>,
    /// Longer text is cut, and ends in "…".
    pub character_limit: Option<u32>,
    /// If false, line breaks are sent as spaces.
    pub newlines: Option<bool>,
}

impl FieldMapping {
    pub const COMMENTS: &str = "comments";
    const BUILT_IN: [&str; 3] = [field::TITLE, field::DESCRIPTION, Self::COMMENTS];

    fn check(&self, name: &str) -> Result<(), Invalid> {
        let at = |key: &str| format!("fields.{name}.{key}");
        check_name(&format!("fields.{name}"), name)?;
        Invalid::unless(self.character_limit != Some(0), &at("character_limit"), "must be at least 1")?;
        if Self::BUILT_IN.contains(&name) {
            Invalid::unless(self.remote.is_none(), &at("remote"), "cannot be set for a built-in field")?;
            return Invalid::unless(self.kind.is_none(), &at("type"), "cannot be set for a built-in field");
        }

        check_text(&at("remote"), self.remote.as_deref().unwrap_or_default(), 300)?;
        Invalid::unless(self.kind.is_some(), &at("type"), "is required")?;
        let has_limits = self.character_limit.is_some() || self.newlines.is_some();
        Invalid::unless(!has_limits || self.kind == Some(FieldKind::Text), &at("type"), "must be `text` to have limits")
    }
}

/// Which issues are created in a tracker. An issue must match one name of each list that has any.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ExportFilter {
    pub labels: BTreeSet<String>,
    pub states: BTreeSet<String>,
    pub types: BTreeSet<String>,
}

impl ExportFilter {
    pub fn admits(&self, issue: &Issue) -> bool {
        [(&self.labels, field::LABELS), (&self.states, field::STATE), (&self.types, field::TYPE)]
            .into_iter()
            .all(|(wanted, name)| wanted.is_empty() || !wanted.is_disjoint(&issue.get(name).names()))
    }
}

/// The link between a trackable and one remote project.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ImsProject {
    /// By default made from `ims` and `remote`.
    pub id: String,
    pub ims: String,
    /// The project as the tracker names it.
    pub remote: String,
    /// Created if absent.
    pub trackable: String,
    pub enabled: bool,
    /// From the end of one cycle to the start of the next.
    pub interval: Span,
    /// Between full syncs, which find silent deletions.
    pub full_interval: Span,
    /// Which issues are first imported, in the tracker's language.
    pub filter: Option<String>,
    /// Whether an issue is hidden here once it is deleted in the tracker, or the service account no longer sees it.
    pub hide_when_gone: bool,
    pub outgoing: BTreeSet<Outgoing>,
    /// A plan with more writes waits for an admin.
    pub threshold: u32,
    /// Whether a write that is refused under a person's token goes out under the service account.
    pub service_fallback: bool,
    /// Whether it exchanges changes with the trackable's other relaying projects.
    pub relay: bool,
    /// Whether it wins conflicts with the trackable's other projects.
    pub primary: bool,
    pub export: ExportFilter,
    /// For each local state the tracker's statuses, by name or id. The first is the one that is written.
    pub statuses: BTreeMap<String, Vec<String>>,
    /// The same for issue types.
    pub types: BTreeMap<String, Vec<String>>,
    /// The type of a new issue that has none.
    pub default_type: Option<String>,
    /// By local name.
    pub fields: BTreeMap<String, FieldMapping>,
    /// For each local name, the id of one of the remote project's own fields.
    pub project_fields: BTreeMap<String, String>,
}

impl Default for ImsProject {
    fn default() -> Self {
        Self {
            id: String::new(),
            ims: String::new(),
            remote: String::new(),
            trackable: String::new(),
            enabled: true,
            interval: Span::minutes(10),
            full_interval: Span::days(1),
            filter: None,
            hide_when_gone: false,
            outgoing: BTreeSet::new(),
            threshold: 100,
            service_fallback: true,
            relay: false,
            primary: false,
            export: ExportFilter::default(),
            statuses: BTreeMap::new(),
            types: BTreeMap::new(),
            default_type: None,
            fields: BTreeMap::new(),
            project_fields: BTreeMap::new(),
        }
    }
}

impl ImsProject {
    /// Gives it its default id, if it has none.
    pub fn complete(&mut self) {
        if self.id.is_empty() {
            let plain = |c: char| if c.is_ascii_alphanumeric() || "_.".contains(c) { c } else { '-' };
            self.id = format!("{}-{}", self.ims, self.remote).chars().map(plain).take(64).collect();
        }
    }

    pub fn check(&self) -> Result<(), Invalid> {
        check_name("ims", &self.ims)?;
        check_text("remote", &self.remote, 300)?;
        check_name("trackable", &self.trackable)?;
        check_name("id", &self.id)?;
        Invalid::unless(self.interval >= Span::secs(1), "interval", "must be at least 1s")?;
        Invalid::unless(self.full_interval >= Span::secs(1), "full_interval", "must be at least 1s")?;
        if let Some(filter) = &self.filter {
            let is_valid = !filter.trim().is_empty() && filter.chars().count() <= 4000;
            Invalid::unless(is_valid, "filter", "must have 1 to 4000 characters")?;
        }

        for (table, mapping) in [("statuses", &self.statuses), ("types", &self.types)] {
            for (name, remote) in mapping {
                check_text(table, name, 255)?;
                Invalid::unless(!remote.is_empty(), &format!("{table}.{name}"), "must name at least one")?;
            }
        }

        let mut taken = BTreeSet::new();
        for (name, mapping) in &self.fields {
            mapping.check(name)?;
            if let Some(remote) = &mapping.remote
                && !taken.insert(remote)
            {
                return Err(Invalid::new(format!("fields.{name}.remote"), "is mapped twice"));
            }
        }
        Ok(())
    }

    /// Checks that this project does not conflict with another of the same trackable.
    pub fn check_compatible_with(&self, other: &Self) -> Result<(), Invalid> {
        if self.id == other.id || self.trackable != other.trackable || !self.enabled {
            return Ok(());
        }

        // A disabled project keeps its links. A second project for the same remote would not know them, and would
        // duplicate every issue.
        let is_same_remote = self.ims == other.ims && self.remote.eq_ignore_ascii_case(&other.remote);
        Invalid::unless(!is_same_remote, "remote", &format!("is already linked to this trackable by `{}`", other.id))?;
        if !other.enabled {
            return Ok(());
        }

        Invalid::unless(!(self.primary && other.primary), "primary", &format!("is already set on `{}`", other.id))?;
        for (name, mapping) in &self.fields {
            let agrees = other.fields.get(name).is_none_or(|theirs| theirs.kind == mapping.kind);
            Invalid::unless(agrees, &format!("fields.{name}.type"), &format!("differs from that in `{}`", other.id))?;
        }
        Ok(())
    }
}
