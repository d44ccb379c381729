use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Sealed, Span, Timestamp};

/// An algorithm for which a tenant has a signing key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum KeyAlgorithm {
    #[default]
    RS256,
    ES256,
    EdDSA,
}

impl KeyAlgorithm {
    pub const ALL: [Self; 3] = [Self::RS256, Self::ES256, Self::EdDSA];

    /// The value of `alg` in a JOSE header.
    pub fn name(self) -> &'static str {
        match self {
            Self::RS256 => "RS256",
            Self::ES256 => "ES256",
            Self::EdDSA => "EdDSA",
        }
    }
}

/// A signing key as it is stored. It signs from `active_at` until a later key of its algorithm takes over.
#[derive(Clone, Debug)]
pub struct StoredKey {
    /// The `kid`.
    pub id: String,
    pub algorithm: KeyAlgorithm,
    /// PKCS #8.
    pub private_key: Sealed,
    pub created_at: Timestamp,
    pub active_at: Timestamp,
    /// The longest lifetime of any token that it may have signed. It stays published this long after it is replaced.
    pub longest_token: Span,
}
