//! An organization's domains, and the providers of its own.

use mortise_admin::{DomainRequest, OrganizationAdmin, OrganizationProvider};
use mortise_identity::{Error, Result};
use mortise_model::permission::ORGANIZATIONS_WRITE;
use serde_json::json;

use super::form::{Field, Form};
use super::{Console, Notice, form_page, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::forms::{Action, AfterSignIn, Needs};

pub fn routes() -> Vec<Route> {
    let pages = [
        form_page("/organizations/{id}/sign-in", "Manage an organization's domains and providers", overview),
        form_page("/organizations/{id}/new-provider/{plugin}", "Add a provider to an organization", new),
        form_page("/organizations/{id}/providers/{provider}", "Manage an organization's provider", show),
    ];
    pages.into_iter().flatten().collect()
}

pub fn actions() -> Vec<Action> {
    let overview = "/console/organizations/{id}/sign-in";
    let provider = "/console/organizations/{id}/providers/{provider}";
    let needs = Needs::Permission(ORGANIZATIONS_WRITE);
    vec![
        Action::new(overview, "claim-domain", needs),
        Action::new(overview, "prove-domain", needs),
        Action::new(overview, "delete-domain", needs).asks(
            "Remove this domain?",
            "Its addresses can no longer sign in through the organization's provider.",
            "Yes, remove",
        ),
        Action::new("/console/organizations/{id}/new-provider/{plugin}", "save", needs)
            .after_sign_in(AfterSignIn::Refill),
        Action::new(provider, "save", needs).after_sign_in(AfterSignIn::Refill),
        Action::new(provider, "test-provider", needs).changes_nothing(),
        Action::new(provider, "delete", needs).asks(
            "Delete this provider?",
            "Its sessions end, and whoever has no other way to sign in is locked out.",
            "Yes, delete provider",
        ),
    ]
}

async fn organization_of(console: &Console) -> Result<OrganizationAdmin> {
    console.caller().require(ORGANIZATIONS_WRITE)?;
    console.admin.organization(&console.call.at("id").into()).await
}

async fn overview(console: Console) -> Reply {
    let organization = organization_of(&console).await?;

    let mut failure = None;
    if console.is_submitted() {
        match submit_domain(&console, &organization).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let domains = organization.domains().await?;
    console
        .screen("organization-sign-in.html", &format!("Sign-in: {}", organization.organization().name))
        .with("organization", organization.organization())
        .with("domains", domains)
        .with("providers", organization.providers())
        .with("plugins", organization.provider_plugins())
        .with("typed", json!({ "domain": console.parameter("domain") }))
        .failure(failure)
        .render()
}

async fn submit_domain(console: &Console, organization: &OrganizationAdmin) -> Reply {
    match console.parameter("action") {
        "claim-domain" => {
            organization.claim_domain(DomainRequest { domain: console.parameter("domain").to_owned() }).await?;
            console.done(Notice::CREATED)
        }
        "prove-domain" => {
            organization.prove_domain(console.parameter("claimed")).await?;
            console.done(Notice::SAVED)
        }
        "delete-domain" => {
            organization.remove_domain(console.parameter("claimed")).await?;
            console.done(Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}

/// `own` are the fields that only a new, or only a stored, provider has.
fn form_of(console: &Console, provider: &OrganizationProvider, own: Vec<Field>) -> Form {
    let mut basics = vec![Field::text("name", "Name").hint("People see it. By default the organization's.")];
    basics.extend(own);
    let behaviour = vec![
        Field::lines("domains", "Domains").hint("The proved domains that it vouches for, one on each line."),
        Field::flag("add_members", "Whoever signs in through it becomes a member"),
        Field::flag("trust_email", "Count its email addresses as confirmed")
            .hint("Only if people cannot edit their own there."),
    ];

    let mut form = Form::new(json!(provider)).section("Provider", "", basics);
    if let Some(plugin) = console.tenant().core.plugins.get(&provider.plugin) {
        form = form.configuration(&plugin.manifest.config_schema);
    }
    form.section("Behaviour", "Whom it signs in.", behaviour)
}

async fn new(mut console: Console) -> Reply {
    let organization = organization_of(&console).await?;
    let plugin = console.call.at("plugin").to_owned();
    if !organization.provider_plugins().contains(&plugin) {
        return Err(Error::not_found("plugin"));
    }

    let blank = OrganizationProvider { id: plugin.clone(), plugin: plugin.clone(), ..OrganizationProvider::default() };
    let id = Field::text("id", "ID").required().hint("It is part of URLs, and cannot be changed.");
    let mut form = form_of(&console, &blank, vec![id]);
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &organization, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let typed_id = if console.is_submitted() { console.parameter("id") } else { plugin.as_str() };
    let callback = json!({
        "url": console.tenant().callback_url(&organization.provider_instance(typed_id)),
        "pattern": console.tenant().callback_url(&organization.provider_instance("{id}")),
    });
    console
        .screen("new.html", &format!("Add a provider: {plugin}"))
        .with("section", "organizations")
        .with("callback", callback)
        .with("submit", "Create provider")
        .form(form)
        .failure(failure)
        .render()
}

async fn create(console: &Console, organization: &OrganizationAdmin, form: &mut Form) -> Reply {
    let provider: OrganizationProvider = form.parse(&console.parameters)?;
    let view = organization.create_provider(provider).await?;
    console.done_at(&format!("/organizations/{}/providers/{}", organization.id(), view.provider.id), Notice::CREATED)
}

async fn show(mut console: Console) -> Reply {
    let organization = organization_of(&console).await?;
    let id = console.call.at("provider").to_owned();
    let mut view = organization.provider(&id)?;
    let switches = vec![
        Field::flag("enabled", "Enabled").asks_if_unticked("Nobody can sign in through it, and its sessions stop."),
        Field::flag("enforced", "Addresses in its domains sign in through it alone")
            .hint("It must have passed a test. The tenant's admins are exempt.")
            .asks_if_ticked("Their sessions from any other way of signing in stop working."),
    ];
    let mut form = form_of(&console, &view.provider, switches).with_secrets("config", &view.secret_keys);
    form.keep_secrets(&console.call, console.admin.caller(), &mut console.parameters)?;

    let mut test = None;
    let mut failure = None;
    if console.is_submitted() && console.parameter("action") == "test-provider" {
        match organization.test_provider(&id).await {
            Ok(result) => {
                if result.passed {
                    view.tested_at = Some(console.tenant().now());
                }
                test = Some(result);
            }
            Err(error) => failure = Some(error),
        }
    } else if console.is_submitted() {
        match submit_provider(&console, &organization, &id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    console
        .screen("organization-provider.html", view.provider.name.as_deref().unwrap_or(&id))
        .with("organization", organization.organization())
        .with("provider", &view)
        .with("trial", test)
        .form(form)
        .failure(failure)
        .render()
}

async fn submit_provider(console: &Console, organization: &OrganizationAdmin, id: &str, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            organization.change_provider(id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            organization.delete_provider(id).await?;
            console.done_at(&format!("/organizations/{}/sign-in", organization.id()), Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
