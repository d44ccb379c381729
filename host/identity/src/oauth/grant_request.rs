//! What a request asks to be granted for a user.

use mortise_model::{ClientId, Grant, OrganizationId, RequestedClaims, Scopes, scope};
use serde::{Deserialize, Serialize};

use super::Parameters;
use crate::clients::allowed_scopes;
use crate::directory::organizations;
use crate::setup::ClientRecord;
use crate::{Result, Tenant};

/// What a client is to be granted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GrantRequest {
    pub client: ClientId,
    pub scopes: Scopes,
    #[serde(default, skip_serializing_if = "RequestedClaims::is_empty")]
    pub claims: RequestedClaims,
    pub resources: Vec<String>,
    pub scopes_as_audience: bool,
    /// The one that the request has named.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub organization: Option<OrganizationId>,
    /// The one that the person has chosen, where the request has named none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) chosen_organization: Option<OrganizationId>,
}

impl From<&Grant> for GrantRequest {
    fn from(grant: &Grant) -> Self {
        Self {
            client: grant.client.clone(),
            scopes: grant.scopes.clone(),
            claims: grant.claims.clone(),
            resources: grant.resources.clone(),
            scopes_as_audience: grant.scopes_as_audience,
            organization: grant.organization.clone(),
            chosen_organization: None,
        }
    }
}

/// Whether a request came to a standard endpoint or to the routes of one strategy instance.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Standard,
    Strategy,
}

impl ClientRecord {
    pub(super) async fn grant_request(
        &self,
        tenant: &Tenant,
        parameters: &Parameters,
        flow: Flow,
    ) -> Result<GrantRequest> {
        let requested = parameters.scopes().unwrap_or_else(|| self.default_scopes(flow));
        let scopes = allowed_scopes(&requested, &self.grantable_scopes())?;
        let resources = parameters.all("resource");
        self.check_resources(&resources)?;
        let organization = organizations::named_by(tenant, parameters.get("organization")).await?;
        Ok(GrantRequest {
            client: self.id.clone(),
            scopes,
            claims: RequestedClaims::default(),
            resources,
            scopes_as_audience: flow == Flow::Strategy,
            organization,
            chosen_organization: None,
        })
    }

    /// The scopes that open Mortise's own routes must be asked for, except that a strategy flow has `backend login`
    /// as its default.
    fn default_scopes(&self, flow: Flow) -> Scopes {
        match flow {
            Flow::Standard => self.scopes.filter(|name| name != scope::OPENID && !scope::OWN_ROUTES.contains(&name)),
            Flow::Strategy => [scope::BACKEND, scope::LOGIN].into_iter().filter(|name| self.scopes.has(name)).collect(),
        }
    }

    /// All that the client lists, as the first-party API grants it.
    pub fn whole_grant(&self) -> GrantRequest {
        GrantRequest {
            client: self.id.clone(),
            scopes: self.scopes.clone(),
            claims: RequestedClaims::default(),
            resources: Vec::new(),
            scopes_as_audience: false,
            organization: None,
            chosen_organization: None,
        }
    }
}
