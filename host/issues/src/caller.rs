//! Who calls the issue routes, and what they may do in each trackable.

use mortise_identity::crypto::digest;
use mortise_identity::tokens::PresentedToken;
use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant, Visitor, callers, jwt};
use mortise_model::sync::{Access, ApiToken, Trackable};
use mortise_model::{Listing, Page, scope};
use serde::Serialize;
use utoipa::ToSchema;

use crate::OpenTrackable;

/// Tells an API token from an access token, for this server and for secret scanners.
pub(crate) const API_TOKEN_PREFIX: &str = "mortise_api_";

/// Whoever calls an issue route.
pub struct IssueCaller(Principal);

enum Principal {
    /// A user or a client.
    Subject(Box<Caller>),
    Integration(ApiToken),
}

/// A trackable as an app sees it.
#[derive(Serialize, ToSchema)]
pub struct TrackableView {
    pub id: String,
    pub name: Option<String>,
    /// What the caller may do.
    pub access: Access,
}

impl TrackableView {
    pub(crate) fn require(&self, needed: Access) -> Result<()> {
        if self.access < needed {
            return Err(ErrorKind::Forbidden.because("You may only read this trackable."));
        }
        Ok(())
    }
}

impl From<Caller> for IssueCaller {
    fn from(caller: Caller) -> Self {
        Self(Principal::Subject(Box::new(caller)))
    }
}

impl IssueCaller {
    /// Accepts an API token, or an access token of scope `issues`.
    pub async fn authenticate(tenant: &Tenant, presented: PresentedToken<'_>, visitor: Visitor) -> Result<Self> {
        if !presented.token.starts_with(API_TOKEN_PREFIX) {
            let caller = callers::of_token(tenant, presented, scope::ISSUES, visitor).await?;
            return Ok(caller.into());
        }

        let Some(api_token) = tenant.read().api_token(&digest(presented.token)).await? else {
            return Err(jwt::invalid_token());
        };
        if api_token.expires_at.is_some_and(|expiry| expiry <= tenant.now()) {
            return Err(jwt::invalid_token());
        }
        Ok(Self(Principal::Integration(api_token)))
    }

    pub async fn readable_trackables(&self, tenant: &Tenant, listing: &Listing) -> Result<Page<TrackableView>> {
        let all = tenant.read().trackables().await?;
        let readable: Vec<TrackableView> = all.into_iter().filter_map(|trackable| self.view_of(trackable)).collect();
        Ok(listing.page_of_list(readable, |view| (view.id.as_str(), view.name.as_deref()))?)
    }

    /// A trackable that the caller may not read is reported as not found.
    pub async fn open(&self, tenant: &Tenant, id: &str, needed: Access) -> Result<OpenTrackable> {
        let trackable = tenant.read().trackable(id).await?;
        let Some(view) = trackable.and_then(|trackable| self.view_of(trackable)) else {
            return Err(Error::not_found("trackable"));
        };
        view.require(needed)?;
        Ok(OpenTrackable::new(tenant, self, view))
    }

    /// The id of the user, the client or the API token.
    pub(crate) fn id(&self) -> &str {
        match &self.0 {
            Principal::Subject(caller) => caller.subject.as_str(),
            Principal::Integration(token) => &token.id,
        }
    }

    pub(crate) fn is_admin(&self) -> bool {
        match &self.0 {
            Principal::Subject(caller) => caller.rights.is_admin(),
            Principal::Integration(_) => false,
        }
    }

    fn access_to(&self, trackable: &Trackable) -> Option<Access> {
        if self.is_admin() {
            return Some(Access::Write);
        }
        match &self.0 {
            Principal::Subject(caller) => trackable.access_of(caller.subject.as_str(), &caller.rights.roles),
            Principal::Integration(token) => token.trackables.get(&trackable.id).copied(),
        }
    }

    /// None if the caller may not read it.
    fn view_of(&self, trackable: Trackable) -> Option<TrackableView> {
        let access = self.access_to(&trackable)?;
        Some(TrackableView { id: trackable.id, name: trackable.name, access })
    }
}
