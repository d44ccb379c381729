//! What a protocol adds to a sign-in: whom it is for, and what is handed out at its end.

use mortise_model::{Account, ClientId, OrganizationId, RequestedClaims, Scopes, Session};
use mortise_store::Tx;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Channel, Proven};
use crate::identities::Proof;
use crate::setup::ClientRecord;
use crate::{Error, Result, Tenant};

/// The app that the person signs in to, and what it asks for.
#[derive(Clone, Copy)]
pub struct AppRequest<'a> {
    pub client: &'a ClientId,
    pub scopes: &'a Scopes,
    pub claims: &'a RequestedClaims,
}

impl AppRequest<'_> {
    /// What a consent must cover. A claim that is asked for by name needs the same consent as its scope.
    pub(super) fn scopes_to_allow(&self) -> Scopes {
        self.scopes.iter().chain(self.claims.scopes()).collect()
    }
}

/// A sign-in that has met every rule.
pub struct SignIn<'a> {
    /// With the roles that the hooks have given at this sign-in.
    pub account: &'a Account,
    pub session: &'a Session,
    /// The client that [`Completion::app`] names.
    pub client: Option<&'a ClientRecord>,
    pub channel: Channel,
}

/// How a sign-in ends. The state machine decides whether someone may sign in, stores their session and their consent,
/// and records the event. A completion does what its protocol needs besides.
///
/// It is stored with the attempt, flattened into the [`Plan`](super::Plan). So it must serialise as a map, with keys
/// that differ from the plan's own.
pub trait Completion: Clone + Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What [`prepare`](Self::prepare) passes to [`commit`](Self::commit).
    type Prepared: Send;
    /// What the door gets at the end.
    type Outcome: Send;

    /// The app that the person signs in to, for hooks, admission and consent.
    fn app(&self) -> Option<AppRequest<'_>>;

    /// The code that another device shows, if the person is signing that device in. Consent is then always asked.
    fn device_code(&self) -> Option<&str>;

    /// Whether the app asks to keep its access after the person has signed out, in a way that can give it.
    fn asks_for_offline_access(&self) -> bool {
        false
    }

    /// The organization that the app has asked for. Only its members may sign in.
    fn named_organization(&self) -> Option<&OrganizationId> {
        None
    }

    /// Where the person's own choice of an organization goes. None if the protocol could not pass it on.
    fn organization_choice(&mut self) -> Option<&mut Option<OrganizationId>> {
        None
    }

    /// The outcome, if the attempt ends as soon as the account is made or changed, with nobody signed in.
    fn outcome_without_sign_in(&self) -> Option<Self::Outcome>;

    /// Turns this into a completion that has an [`outcome_without_sign_in`](Self::outcome_without_sign_in).
    fn stop_before_sign_in(&mut self);

    /// Does the slow work, such as signing, while no transaction is open. The sign-in can still fail afterwards.
    fn prepare(&self, tenant: &Tenant, sign_in: &SignIn<'_>) -> impl Future<Output = Result<Self::Prepared>> + Send;

    /// Stores what the protocol hands out, in the transaction that stores the session.
    fn commit(
        &self,
        tenant: &Tenant,
        tx: &mut Tx,
        sign_in: &SignIn<'_>,
        prepared: Self::Prepared,
    ) -> impl Future<Output = Result<Self::Outcome>> + Send;

    /// Tells whoever waits for the sign-in that it has failed, or else returns the error. No transaction is open.
    fn refuse(&self, tenant: &Tenant, error: Error) -> impl Future<Output = Result<Self::Outcome>> + Send;

    /// Runs in the transaction that creates a user for this attempt.
    fn user_created(&self, tenant: &Tenant, tx: &mut Tx, proven: &Proven) -> impl Future<Output = Result<()>> + Send;

    /// Hands an identity that signs nobody in to the app, which registers or links it with its own screens. This must
    /// check that the app is trusted with it. The machine has spent the attempt in `tx`, and commits afterwards.
    fn hand_over_newcomer(
        &self,
        tenant: &Tenant,
        tx: &mut Tx,
        channel: Channel,
        proof: &Proof,
    ) -> impl Future<Output = Result<Self::Outcome>> + Send;
}
