//! Who the person has proved to be, and with which factors.

use std::sync::Arc;

use mortise_model::{
    Account, Identity, IdentityId, Impersonator, InstanceId, Profile, RoleId, Session, SessionId, Timestamp, UserId,
};
use serde::{Deserialize, Serialize};

use super::attempt::PendingStep;
use super::hook_steps::HookState;
use crate::directory;
use crate::identities::{Proof, UsedCredential};

/// RFC 8176 §2: the `amr` value for more than one factor.
const MFA: &str = "mfa";

/// Who the person has proved to be, so far.
#[derive(Clone, Serialize, Deserialize)]
pub struct Proven {
    pub(crate) user: UserId,
    pub(super) identity: IdentityId,
    /// The instance of the first factor.
    pub(crate) instance: InstanceId,
    pub(super) amr: Vec<String>,
    pub(super) second_factor: bool,
    /// When their grace period began, once they have put the second factor off.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) grace_began_at: Option<Timestamp>,
    /// The second factors that an enrolment code lets them replace. They stay until the new one is stored.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) lost_factors: Vec<IdentityId>,
    /// Whether they have redeemed an enrolment code, and so owe a new second factor.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) must_enrol: bool,
    pub(super) authenticated_at: Timestamp,
    /// Whether that time is a provider's, and so may be long before this attempt.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(super) dated_by_provider: bool,
    pub(super) revalidated: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) password_stamp: Option<String>,
    /// The version of the password that was typed, which must still be the current one at the end.
    pub(super) password_version: Option<i64>,
    /// The strategy's form for a new password, while the one that was typed has expired.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) owed_change: Option<Box<PendingStep>>,
    /// The session that stood in for the first factor.
    pub(super) session: Option<SessionId>,
    /// Set if a supporter signs in as the user.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) impersonator: Option<Box<Impersonator>>,
    /// What the hooks gave, once they have been asked.
    pub(super) hook_roles: Option<Vec<RoleId>>,
    #[serde(default)]
    pub(super) hooks: Box<HookState>,
    /// The provider's profile, if it has a new address, which the user follows only once every rule is met.
    pub(super) moved_profile: Option<Profile>,
    /// The credentials that were proved in this attempt.
    #[serde(default)]
    pub(super) credentials: Vec<UsedCredential>,
}

impl Proven {
    /// For a first factor that a strategy has just checked.
    pub(crate) fn new(identity: &Identity, proof: &Proof, now: Timestamp) -> Self {
        let has_moved = !directory::same_address(proof.profile.email.as_ref(), identity.profile.email.as_ref());
        Self {
            user: identity.user_id.clone(),
            identity: identity.id.clone(),
            instance: identity.instance.clone(),
            amr: proof.amr.clone(),
            // The strategy, or its provider, may have checked two factors by itself.
            second_factor: proof.amr.iter().any(|method| method == MFA),
            grace_began_at: None,
            lost_factors: Vec::new(),
            must_enrol: false,
            authenticated_at: proof.authenticated_at.unwrap_or(now),
            dated_by_provider: proof.authenticated_at.is_some(),
            revalidated: proof.revalidated,
            password_stamp: proof.password_stamp.clone(),
            password_version: None,
            owed_change: None,
            session: None,
            impersonator: None,
            hook_roles: None,
            hooks: Box::default(),
            moved_profile: has_moved.then(|| proof.profile.clone()),
            credentials: proof.used.iter().cloned().collect(),
        }
    }

    /// For a session that stands in for the first factor.
    pub(crate) fn of_session(session: &Session) -> Self {
        Self {
            user: session.user_id.clone(),
            identity: session.identity_id.clone(),
            instance: session.instance.clone(),
            amr: session.amr.clone(),
            second_factor: session.second_factor,
            grace_began_at: session.grace_began_at,
            lost_factors: Vec::new(),
            must_enrol: false,
            authenticated_at: session.authenticated_at,
            dated_by_provider: false,
            revalidated: session.revalidated,
            password_stamp: session.password_stamp.clone(),
            password_version: None,
            owed_change: None,
            session: Some(session.id.clone()),
            impersonator: session.impersonator.clone(),
            hook_roles: None,
            hooks: Box::default(),
            moved_profile: None,
            credentials: Vec::new(),
        }
    }

    /// For a password that has expired. It leads only to the hooks, the second factor and to `change`.
    pub(super) fn owing_change(identity: &Identity, change: PendingStep, now: Timestamp) -> Self {
        Self {
            user: identity.user_id.clone(),
            identity: identity.id.clone(),
            instance: identity.instance.clone(),
            amr: Vec::new(),
            second_factor: false,
            grace_began_at: None,
            must_enrol: false,
            lost_factors: Vec::new(),
            impersonator: None,
            authenticated_at: now,
            dated_by_provider: false,
            revalidated: identity.revalidated,
            password_stamp: None,
            password_version: None,
            owed_change: Some(Box::new(change)),
            session: None,
            hook_roles: None,
            hooks: Box::default(),
            moved_profile: None,
            credentials: Vec::new(),
        }
    }

    /// Keeps what the same user proved before they replaced their expired password.
    pub(super) fn carry_over(&mut self, earlier: Self) {
        if earlier.owed_change.is_none() || earlier.user != self.user {
            return;
        }
        self.second_factor |= earlier.second_factor;
        self.must_enrol = earlier.must_enrol;
        self.hooks = earlier.hooks;
        self.lost_factors = earlier.lost_factors;
        self.credentials.extend(earlier.credentials);
        for method in earlier.amr {
            if !self.amr.contains(&method) {
                self.amr.push(method);
            }
        }
    }

    /// The account as this sign-in sees it.
    pub(super) fn without_lost_factors(&self, mut account: Arc<Account>) -> Arc<Account> {
        if !self.lost_factors.is_empty() {
            Arc::make_mut(&mut account).identities.retain(|identity| !self.lost_factors.contains(&identity.id));
        }
        account
    }

    pub(super) fn add_second_factor(&mut self, proof: &Proof) {
        self.second_factor = true;
        self.credentials.extend(proof.used.clone());
        for method in proof.amr.iter().map(String::as_str).chain([MFA]) {
            if !self.amr.iter().any(|held| held == method) {
                self.amr.push(method.to_owned());
            }
        }
    }
}
