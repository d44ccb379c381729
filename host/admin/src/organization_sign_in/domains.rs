//! Claiming a domain, and proving it by a TXT record.

use mortise_identity::crypto::random_token;
use mortise_identity::setup::Setup;
use mortise_identity::{Error, ErrorKind, Result, text};
use mortise_model::domain::{DomainClaim, ascii_domain, claimable_domain};
use mortise_model::{Event, Invalid, Timestamp};
use mortise_store::Tx;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::OrganizationAdmin;

const MAX_DOMAINS: usize = 100;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DomainRequest {
    /// It does not cover its subdomains.
    pub domain: String,
}

#[derive(Serialize, ToSchema)]
pub struct DomainView {
    /// In lower case, and in Punycode if it is an international name.
    pub domain: String,
    /// Where the TXT record that proves it must be.
    pub record_name: String,
    /// What that record must hold.
    pub record_value: String,
    pub created_at: Timestamp,
    pub proved_at: Option<Timestamp>,
}

impl From<DomainClaim> for DomainView {
    fn from(claim: DomainClaim) -> Self {
        let record_name = claim.record_name();
        let DomainClaim { domain, challenge, created_at, proved_at, .. } = claim;
        Self { domain, record_name, record_value: challenge, created_at, proved_at }
    }
}

impl OrganizationAdmin {
    pub async fn domains(&self) -> Result<Vec<DomainView>> {
        let claims = self.tenant.read().domains_of(self.id()).await?;
        Ok(claims.into_iter().map(DomainView::from).collect())
    }

    /// The answer is the same whether or not another organization has the domain.
    pub async fn claim_domain(&self, request: DomainRequest) -> Result<DomainView> {
        let claim = DomainClaim {
            organization: self.id().clone(),
            domain: claimable_domain(request.domain.trim())?,
            challenge: format!("mortise-domain-verification={}", random_token()?),
            created_at: self.tenant.now(),
            proved_at: None,
        };

        let mut tx = self.begin_change().await?;
        if tx.domains_of(self.id()).await?.len() >= MAX_DOMAINS {
            return Err(Invalid::new("domain", "is one too many: an organization has at most 100").into());
        }
        if !tx.insert_domain(&claim).await? {
            let message = text!("The organization has that domain already.");
            return Err(ErrorKind::Conflict.because(message).in_field("domain"));
        }
        let event = Event::OrganizationDomainClaimed { organization: self.id().clone(), domain: claim.domain.clone() };
        tx.record(event.by(self.origin()));
        tx.commit().await?;
        Ok(claim.into())
    }

    /// Looks for the record. If the organization has one provider and does not enforce it, that gets the domain.
    pub async fn prove_domain(&self, domain: &str) -> Result<DomainView> {
        let claim = self.find_claim(domain).await?;
        if claim.proved_at.is_some() {
            return Ok(claim.into());
        }
        self.require_record(&claim).await?;

        let (mut tx, setup) = self.begin_setup_change().await?;
        if tx.owner_of_domain(&claim.domain).await?.is_some_and(|owner| owner != *self.id()) {
            return Err(ErrorKind::Conflict.because(text!("Another organization has proved that domain.")));
        }
        let now = self.tenant.now();
        if !tx.prove_domain(&claim, now).await? {
            return Err(mortise_store::Error::Conflict.into());
        }
        let event = Event::OrganizationDomainProved { organization: self.id().clone(), domain: claim.domain.clone() };
        tx.record(event.by(self.origin()));
        self.give_to_only_provider(&mut tx, &setup, &claim.domain).await?;
        tx.commit().await?;
        Ok(DomainClaim { proved_at: Some(now), ..claim }.into())
    }

    /// Its provider stops vouching for the domain, which ends the sessions that it gave to addresses there.
    pub async fn remove_domain(&self, domain: &str) -> Result<()> {
        let domain = self.find_claim(domain).await?.domain;

        let (mut tx, setup) = self.begin_setup_change().await?;
        if !tx.delete_domain(self.id(), &domain).await? {
            return Err(Error::not_found("domain"));
        }
        for provider in setup.providers_of(self.id()) {
            let mut routing = provider.routing.clone().unwrap_or_default();
            if routing.domains.remove(&domain) {
                if routing.domains.is_empty() {
                    routing.enforced = false;
                }
                self.store_routing(&mut tx, &provider.instance, routing).await?;
            }
        }
        tx.record(Event::OrganizationDomainRemoved { organization: self.id().clone(), domain }.by(self.origin()));
        Ok(tx.commit().await?)
    }

    async fn find_claim(&self, domain: &str) -> Result<DomainClaim> {
        let domain = ascii_domain(domain).map_err(|_| Error::not_found("domain"))?;
        let claims = self.tenant.read().domains_of(self.id()).await?;
        claims.into_iter().find(|claim| claim.domain == domain).ok_or_else(|| Error::not_found("domain"))
    }

    async fn require_record(&self, claim: &DomainClaim) -> Result<()> {
        let core = &self.tenant.core;
        let name = claim.record_name();
        let texts = match core.network.txt_records(&name, &core.organization_sign_in.name_servers).await {
            Ok(texts) => texts,
            Err(cause) => {
                // The cause may name the operator's own name servers, so it goes only to the log.
                tracing::warn!(tenant = %self.tenant.id(), record = %name, %cause, "a TXT record cannot be looked up");
                return Err(Error::unavailable("DNS"));
            }
        };

        if !texts.iter().any(|found| found.trim() == claim.challenge) {
            let message = text!(
                "{name} has no TXT record with that value yet. A new record can take some hours to appear.",
                name = name.as_str()
            );
            return Err(ErrorKind::Conflict.because(message));
        }
        Ok(())
    }

    async fn give_to_only_provider(&self, tx: &mut Tx, setup: &Setup, domain: &str) -> Result<()> {
        let providers = setup.providers_of(self.id());
        let [only] = providers.as_slice() else { return Ok(()) };
        if only.is_enforced() {
            return Ok(());
        }
        let mut routing = only.routing.clone().unwrap_or_default();
        routing.domains.insert(domain.to_owned());
        self.store_routing(tx, &only.instance, routing).await
    }
}
