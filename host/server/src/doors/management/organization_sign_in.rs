//! An organization's domains, and the providers of its own.

use std::sync::Arc;

use mortise_admin::{ConnectionTest, DomainRequest, DomainView, OrganizationProvider, OrganizationProviderView};
use mortise_model::Page;

use super::organizations::Manager;
use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Reply, Route, delete, get, patch, post};

pub fn routes() -> Vec<Route> {
    let domains = "/v1/admin/organizations/{id}/domains";
    let providers = "/v1/admin/organizations/{id}/providers";
    let provider = "/v1/admin/organizations/{id}/providers/{provider}";
    vec![
        get(domains, "List an organization's domains", list_domains).gives_page::<DomainView>(),
        post(domains, "Claim a domain", claim_domain).takes::<DomainRequest>().gives::<DomainView>().status(201),
        post("/v1/admin/organizations/{id}/domains/{domain}/verify", "Prove a domain by its TXT record", prove_domain)
            .gives::<DomainView>(),
        delete("/v1/admin/organizations/{id}/domains/{domain}", "Remove a domain", remove_domain),
        get(providers, "List an organization's providers", list_providers).gives_page::<OrganizationProviderView>(),
        post(providers, "Create an organization's provider", create_provider)
            .takes::<OrganizationProvider>()
            .gives::<OrganizationProviderView>()
            .status(201),
        get(provider, "Read an organization's provider", read_provider).gives::<OrganizationProviderView>(),
        patch(provider, "Change an organization's provider", change_provider)
            .takes::<OrganizationProvider>()
            .gives::<OrganizationProviderView>(),
        delete(provider, "Delete an organization's provider", delete_provider),
        post(
            "/v1/admin/organizations/{id}/providers/{provider}/test",
            "Test an organization's provider",
            test_provider,
        )
        .gives::<ConnectionTest>(),
    ]
}

async fn list_domains(_: Arc<Call>, Manager(organization): Manager) -> Reply {
    json(Page::whole(organization.domains().await?))
}

async fn claim_domain(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    created(organization.claim_domain(call.json()?).await?)
}

async fn prove_domain(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    json(organization.prove_domain(call.at("domain")).await?)
}

async fn remove_domain(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    no_content(organization.remove_domain(call.at("domain")).await?)
}

async fn list_providers(_: Arc<Call>, Manager(organization): Manager) -> Reply {
    json(Page::whole(organization.providers()))
}

async fn create_provider(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    created(organization.create_provider(call.json()?).await?)
}

async fn read_provider(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    json(organization.provider(call.at("provider"))?)
}

async fn change_provider(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    json(organization.change_provider(call.at("provider"), call.json()?).await?)
}

async fn delete_provider(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    no_content(organization.delete_provider(call.at("provider")).await?)
}

async fn test_provider(call: Arc<Call>, Manager(organization): Manager) -> Reply {
    json(organization.test_provider(call.at("provider")).await?)
}
