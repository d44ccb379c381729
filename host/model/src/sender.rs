//! A sender: a plugin that delivers mail or text messages.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::instance::check_plugin_use;
use crate::{HostPattern, Invalid, JsonObject, SenderId, yes};

/// The way by which a message reaches someone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Channel {
    Mail,
    Sms,
}

impl Channel {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Mail => "mail",
            Self::Sms => "sms",
        }
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

/// A sender plugin with its configuration. A channel has at most one that is enabled.
#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Sender {
    /// By default the plugin's name.
    #[serde(default)]
    #[schema(value_type = String)]
    pub id: SenderId,
    pub plugin: String,
    #[serde(default = "yes")]
    pub enabled: bool,
    pub channel: Channel,
    #[serde(default)]
    #[schema(value_type = Object)]
    pub config: JsonObject,
    pub sha256: Option<String>,
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    pub allow_hosts: Vec<HostPattern>,
    /// What the operator lets the plugin do beyond its own job.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
}

impl Sender {
    pub fn check(&self) -> Result<(), Invalid> {
        check_plugin_use(self.id.as_str(), &self.plugin, self.sha256.as_deref())
    }

    /// Whether both would deliver the same messages.
    pub fn competes_with(&self, other: &Self) -> bool {
        self.enabled && other.enabled && self.channel == other.channel && self.id != other.id
    }

    /// Fails if another of these is enabled for the same channel.
    pub fn check_alone_among<'a>(&self, others: impl IntoIterator<Item = &'a Self>) -> Result<(), Invalid> {
        let Some(other) = others.into_iter().find(|other| self.competes_with(other)) else { return Ok(()) };
        let problem = format!("must be off while the sender `{}` is enabled for `{}`", other.id, self.channel);
        Err(Invalid::new("enabled", problem))
    }
}
