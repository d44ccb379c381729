//! What a client may ask for.

use mortise_model::{Grant, GrantType, Scopes, Span, scope};

use super::Parameters;
use crate::setup::ClientRecord;
use crate::signin::GrantRequest;
use crate::{ErrorKind, Result};

fn check_scopes(asked: &Scopes, allowed: &Scopes) -> Result<()> {
    match asked.beyond(allowed) {
        Some(scope) => Err(ErrorKind::InvalidScope.because(format!("The scope `{scope}` is not allowed here."))),
        None => Ok(()),
    }
}

impl ClientRecord {
    pub(crate) fn require_grant(&self, grant: GrantType) -> Result<()> {
        if self.may_use(grant) {
            return Ok(());
        }
        Err(ErrorKind::UnauthorizedClient.because(format!("The client does not list the grant `{}`.", grant.name())))
    }

    /// How long a grant must be kept after tokens were last made under it.
    pub(crate) fn grant_lifetime(&self) -> Span {
        if self.may_use(GrantType::RefreshToken) {
            self.refresh_token_ttl.max(self.access_token_ttl)
        } else {
            self.access_token_ttl
        }
    }

    /// RFC 8707 §2.
    pub(super) fn check_resources(&self, asked: &[String]) -> Result<()> {
        match asked.iter().find(|resource| !self.resources.contains(resource) && !self.audience.contains(resource)) {
            Some(resource) => {
                Err(ErrorKind::InvalidTarget.because(format!("The client does not list the resource `{resource}`.")))
            }
            None => Ok(()),
        }
    }

    /// What a request asks for a user. The scopes that open Mortise's own routes are never given unasked, except
    /// that a strategy flow has `backend login` as its default.
    pub(super) fn grant_request(&self, parameters: &Parameters, is_strategy_flow: bool) -> Result<GrantRequest> {
        let scopes = parameters.scopes().unwrap_or_else(|| match is_strategy_flow {
            true => [scope::BACKEND, scope::LOGIN].into_iter().filter(|scope| self.scopes.has(scope)).collect(),
            false => self.scopes.filter(|name| name != scope::OPENID && !scope::OWN_ROUTES.contains(&name)),
        });
        check_scopes(&scopes, &self.scopes)?;
        let resources = parameters.all("resource");
        self.check_resources(&resources)?;
        Ok(GrantRequest { client: self.id.clone(), scopes, resources, scopes_as_audience: is_strategy_flow })
    }

    /// All that the client lists, as the first-party API grants it.
    pub fn whole_grant(&self) -> GrantRequest {
        GrantRequest {
            client: self.id.clone(),
            scopes: self.scopes.clone(),
            resources: Vec::new(),
            scopes_as_audience: false,
        }
    }

    pub(super) fn own_scopes(&self, asked: Option<Scopes>) -> Result<Scopes> {
        let allowed = self.scopes.filter(|name| !scope::NEED_A_USER.contains(&name));
        asked.iter().try_for_each(|asked| check_scopes(asked, &allowed))?;
        Ok(asked.unwrap_or(allowed))
    }

    /// A grant cut down to what one request asks for (RFC 6749 §6, RFC 8707 §2.2) and the client still lists.
    pub(crate) fn narrow(&self, grant: &Grant, scopes: Option<&Scopes>, resources: &[String]) -> Result<Grant> {
        scopes.iter().try_for_each(|asked| check_scopes(asked, &grant.scopes))?;
        let is_granted =
            grant.resources.is_empty() || resources.iter().all(|resource| grant.resources.contains(resource));
        ErrorKind::InvalidTarget.unless(is_granted, "The resource is not among those that were granted.")?;
        let resources = if resources.is_empty() { &grant.resources } else { resources };
        self.check_resources(resources)?;
        let scopes = scopes.unwrap_or(&grant.scopes).filter(|scope| self.scopes.has(scope));
        Ok(Grant { scopes, resources: resources.to_vec(), ..grant.clone() })
    }
}
