//! Tokens whose signature has been checked, and what the database last said about them.

use std::ops::Deref;
use std::sync::Arc;

use mortise_model::{Account, Impersonator, InstanceId, Timestamp};

use super::Remembered;
use crate::jwt::VerifiedToken;

/// What the database says about an access token.
#[derive(Clone)]
pub(crate) enum TokenStatus {
    Revoked,
    OfClient,
    OfUser {
        account: Arc<Account>,
        has_second_factor: bool,
        grace_began_at: Option<Timestamp>,
        instance: Arc<InstanceId>,
        impersonator: Option<Arc<Impersonator>>,
        userinfo_claims: Arc<[String]>,
        member: Option<Arc<mortise_model::OrganizationMember>>,
    },
}

/// The access token that a node holds in the place of a forward-auth cookie. It never leaves the node.
#[derive(Clone)]
pub(crate) struct HeldToken {
    pub(crate) token: Arc<CachedToken>,
    pub(crate) renew_at: Timestamp,
    pub(crate) cookie_issued_at: Timestamp,
}

pub struct CachedToken {
    claims: VerifiedToken,
    pub(crate) status: Remembered<TokenStatus>,
}

impl CachedToken {
    pub(crate) fn new(claims: VerifiedToken) -> Self {
        Self { claims, status: Remembered::default() }
    }
}

impl Deref for CachedToken {
    type Target = VerifiedToken;

    fn deref(&self) -> &VerifiedToken {
        &self.claims
    }
}
