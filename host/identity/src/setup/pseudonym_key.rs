use aws_lc_rs::hmac::{self, HMAC_SHA256};
use mortise_model::Digest;
use serde::{Deserialize, Serialize};

use super::Definition;
use crate::Result;
use crate::crypto::{encode, random_token};

/// What a tenant's pseudonyms are made with. It is stored under the master key, not derived from it, so that a
/// rotation keeps all that is filed under a pseudonym: lockouts, codes on their way, and what plugins remember.
#[derive(Serialize, Deserialize)]
pub(crate) struct PseudonymKey(String);

impl Definition for PseudonymKey {
    const KIND: &'static str = "secret";
    const NOUN: &'static str = "key for pseudonyms";

    fn id(&self) -> &str {
        Self::ID
    }
}

impl PseudonymKey {
    pub(super) const ID: &'static str = "pseudonyms";

    pub(crate) fn generate() -> Result<Self> {
        random_token().map(Self)
    }

    pub(crate) fn pseudonym(&self, purpose: &str, name: &str) -> Digest {
        let key = hmac::Key::new(HMAC_SHA256, self.0.as_bytes());
        Digest(encode(hmac::sign(&key, format!("{purpose}\0{name}").as_bytes())))
    }
}
