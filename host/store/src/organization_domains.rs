//! The domains that organizations have claimed or proved.

use mortise_model::domain::DomainClaim;
use mortise_model::{OrganizationId, Timestamp};

use crate::sql::{Row, args};
use crate::{Reader, Result, Tx};

fn claim(row: &Row) -> Result<DomainClaim> {
    Ok(DomainClaim {
        organization: row.get("organization")?,
        domain: row.get("domain")?,
        challenge: row.get("challenge")?,
        created_at: row.get("created_at")?,
        proved_at: row.get("proved_at")?,
    })
}

impl Reader {
    /// Proved or not, in the order of their names.
    pub async fn domains_of(&mut self, organization: &OrganizationId) -> Result<Vec<DomainClaim>> {
        let sql = "SELECT organization, domain, challenge, created_at, proved_at FROM organization_domains
                   WHERE tenant = $1 AND organization = $2 ORDER BY domain";
        self.all(sql, args![organization], claim).await
    }

    /// The organization that has proved a domain, which is in the form of `ascii_domain`.
    pub async fn owner_of_domain(&mut self, domain: &str) -> Result<Option<OrganizationId>> {
        let sql = "SELECT organization FROM organization_domains
                   WHERE tenant = $1 AND domain = $2 AND proved_at IS NOT NULL";
        self.optional(sql, args![domain], |row| row.get("organization")).await
    }
}

impl Tx {
    /// Stores a claim as unproved. Returns false if the organization has it already.
    pub async fn insert_domain(&mut self, claim: &DomainClaim) -> Result<bool> {
        let sql = "INSERT INTO organization_domains (tenant, organization, domain, challenge, created_at)
                   VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING";
        let DomainClaim { organization, domain, challenge, created_at, .. } = claim;
        self.execute(sql, args![organization, domain, challenge, created_at]).await
    }

    /// Returns false if the claim is gone, or proved already.
    pub async fn prove_domain(&mut self, claim: &DomainClaim, now: Timestamp) -> Result<bool> {
        let sql = "UPDATE organization_domains SET proved_at = $5
                   WHERE tenant = $1 AND organization = $2 AND domain = $3 AND challenge = $4 AND proved_at IS NULL";
        self.execute(sql, args![claim.organization, claim.domain, claim.challenge, now]).await
    }

    pub async fn delete_domain(&mut self, organization: &OrganizationId, domain: &str) -> Result<bool> {
        let sql = "DELETE FROM organization_domains WHERE tenant = $1 AND organization = $2 AND domain = $3";
        self.execute(sql, args![organization, domain]).await
    }
}
