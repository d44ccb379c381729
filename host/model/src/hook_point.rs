//! Where a hook runs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{ClientId, Hook, Span};

/// An optional hook must give up well before a strategy that is waiting for it does.
const OPTIONAL_TIME_LIMIT: Span = Span::secs(3);

/// When a hook runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
pub enum HookPoint {
    #[serde(rename = "before-registration")]
    Registration,
    #[serde(rename = "before-sign-in")]
    SignIn,
    #[serde(rename = "before-token")]
    Token,
    #[serde(rename = "before-password")]
    Password,
}

impl HookPoint {
    /// The name in the plugin contract and in the configuration.
    pub fn name(self) -> &'static str {
        match self {
            Self::Registration => "before-registration",
            Self::SignIn => "before-sign-in",
            Self::Token => "before-token",
            Self::Password => "before-password",
        }
    }
}

impl Hook {
    /// Whether it is enabled, and its `points` let it run here for some client.
    pub fn runs_at(&self, point: HookPoint) -> bool {
        self.enabled && (self.points.is_empty() || self.points.contains(&point))
    }

    /// Whether it is enabled, and its `points` and `clients` let it run here.
    pub fn applies(&self, point: HookPoint, client: Option<&ClientId>) -> bool {
        if !self.runs_at(point) {
            return false;
        }
        // A password opens the account at every client, wherever it was set.
        if self.clients.is_empty() || point == HookPoint::Password {
            return true;
        }
        client.is_some_and(|client| self.clients.contains(client))
    }

    /// None if only the sandbox limits its calls.
    pub fn time_limit(&self) -> Option<Span> {
        self.timeout.or(self.optional.then_some(OPTIONAL_TIME_LIMIT))
    }
}
