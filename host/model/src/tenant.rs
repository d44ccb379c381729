use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Invalid, Settings, TenantId, yes};

/// Which APIs and pages a tenant serves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum TenantKind {
    /// All of them. Only the operator makes such a tenant.
    #[default]
    Full,
    /// The tenant API and nothing else.
    Api,
}

/// An isolated set of users, clients, instances and keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TenantRecord {
    pub id: TenantId,
    #[serde(default = "yes")]
    pub enabled: bool,
    #[serde(default)]
    pub kind: TenantKind,
    /// An origin of its own, such as `https://id.example.com`. Without one it is served under `/t/{id}`.
    pub issuer: Option<String>,
    #[serde(default)]
    pub settings: Settings,
}

impl TenantRecord {
    pub fn new(id: TenantId, settings: Settings) -> Self {
        Self { id, enabled: true, kind: TenantKind::Full, issuer: None, settings }
    }

    /// The `Host` header by which requests for its own issuer arrive.
    pub fn host(&self) -> Option<&str> {
        self.issuer.as_deref()?.split_once("://").map(|(_, host)| host)
    }

    pub fn check(&self) -> Result<(), Invalid> {
        let id = self.id.as_str();
        let is_slug = (1..=63).contains(&id.len())
            && !id.starts_with('-')
            && id.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
        Invalid::unless(is_slug, "id", "must be 1 to 63 lower-case letters, digits or `-`")?;

        if let Some(issuer) = &self.issuer {
            crate::settings::check_origin("issuer", issuer)?;
        }
        self.settings.check()
    }
}
