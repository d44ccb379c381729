use std::fmt;

use serde::{Deserialize, Serialize};

use crate::contract;

/// An interface that a plugin may export.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Interface {
    Describe,
    Strategy,
    Revalidation,
    SyncCredentials,
    ConnectionTest,
    DirectoryListing,
    PersonLookup,
    Hook,
    PasswordScreening,
    Listener,
    Sender,
    Connector,
    Routes,
    Schedule,
}

impl Interface {
    /// Those that make a plugin one of the five kinds.
    pub const KINDS: [Self; 5] = [Self::Strategy, Self::Hook, Self::Listener, Self::Sender, Self::Connector];

    pub(super) const ALL: [Self; 14] = [
        Self::Describe,
        Self::Strategy,
        Self::Revalidation,
        Self::SyncCredentials,
        Self::ConnectionTest,
        Self::DirectoryListing,
        Self::PersonLookup,
        Self::Hook,
        Self::PasswordScreening,
        Self::Listener,
        Self::Sender,
        Self::Connector,
        Self::Routes,
        Self::Schedule,
    ];

    fn path(self) -> &'static str {
        match self {
            Self::Describe => "mortise:plugin/describe",
            Self::Strategy => "mortise:signin/strategy",
            Self::Revalidation => "mortise:signin/revalidation",
            Self::SyncCredentials => "mortise:signin/sync-credentials",
            Self::ConnectionTest => "mortise:diagnostics/connection-test",
            Self::DirectoryListing => "mortise:directory/listing",
            Self::PersonLookup => "mortise:directory/lookup",
            Self::Hook => "mortise:signin/hook",
            Self::PasswordScreening => "mortise:screening/password-screening",
            Self::Listener => "mortise:events/listener",
            Self::Sender => "mortise:messages/sender",
            Self::Connector => "mortise:ims/connector",
            Self::Routes => "mortise:routes/handler",
            Self::Schedule => "mortise:schedule/job",
        }
    }
}

impl fmt::Display for Interface {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.path(), contract::VERSION)
    }
}
