//! One provider: its settings, a real sign-in to test it, turning it on, and enforcing it.

use std::collections::BTreeSet;

use mortise_admin::{OrganizationAdmin, OrganizationProvider};
use mortise_identity::signin::trial::{Person, Status};
use mortise_identity::{Error, ErrorKind, Result, text};
use mortise_model::domain::ascii_domain;
use serde_json::{Value, json};

use super::protocol::Protocol;
use super::{Notice, Screen};
use crate::http::Reply;
use crate::http::reply::redirect;
use crate::pages::browser::respond_with_provider;
use crate::pages::forms::lacks_answer;
use crate::pages::{trial_url, unknown_action};

/// The parameter, and the field, that holds a trial's token.
const TRIAL: &str = "trial";

pub(super) async fn show(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    let tenant = manager.tenant();
    let locale = screen.call.visitor.locale;
    let view = manager.provider(screen.call.at("provider"))?;
    let provider = &view.provider;
    let domains = manager.domains().await?;

    let token = trial_token(screen);
    let mut trial = json!({ "token": token });
    if !token.is_empty() {
        match manager.provider_trial_status(&provider.id, token).await {
            Ok(Status::Away(away)) if screen.failure.is_none() => return respond_with_provider(&screen.call, away),
            Ok(Status::Passed(person)) => {
                trial["passed"] = json!(would_sign_in(provider, &person));
                trial["person"] = json!(person);
            }
            Ok(Status::Failed(cause)) => trial["cause"] = json!(screen.with_labels(&cause)),
            Ok(Status::Away(_) | Status::Asking(_)) => {
                trial["cause"] = json!(tenant.say(locale, &text!("The sign-in was not finished.")));
            }
            Err(error) if error.kind == ErrorKind::AttemptExpired => trial["is_over"] = json!(true),
            Err(error) => return Err(error),
        }
    }

    let protocol = Protocol::of(tenant, &provider.plugin).view(screen, &view.instance, &provider.config);
    let is_asking = screen.failure.is_some() && screen.field("action") == "save-provider" && must_ask(screen, provider);
    let page =
        json!({ "provider": view, "protocol": protocol, "domains": domains, "trial": trial, "is_asking": is_asking });
    screen.render("organization-provider.html", page)
}

pub(super) async fn act(screen: &Screen) -> Reply {
    let manager = &screen.manager;
    let provider = manager.provider(screen.call.at("provider"))?.provider;
    let patch = match screen.field("action") {
        "try-sign-in" => {
            let page = manager.tenant().url(screen.call.head.uri.path());
            let token = manager.begin_provider_trial(&provider.id, page).await?;
            return redirect(&screen.call, &trial_url(&screen.here(), &token));
        }
        "turn-on" => return turn_on(screen, &provider).await,
        "delete-provider" => {
            manager.delete_provider(&provider.id).await?;
            return screen.done_at(&format!("{}/providers", screen.home()), Notice::Removed);
        }
        "save-provider" if must_ask(screen, &provider) => return Err(question_about_lockout(screen, &provider)),
        "save-provider" => typed_settings(screen, &provider),
        "turn-off" => json!({ "enabled": false, "enforced": false }),
        "enforce" => {
            require_passed_trial(screen, &provider).await?;
            json!({ "enforced": true })
        }
        "end-enforcing" => json!({ "enforced": false }),
        _ => return Err(unknown_action()),
    };
    change(screen, &provider, patch).await?;
    screen.done(Notice::Saved)
}

async fn change(screen: &Screen, provider: &OrganizationProvider, patch: Value) -> Result<()> {
    let patch = patch.as_object().cloned().unwrap_or_default();
    Box::pin(screen.manager.change_provider(&provider.id, patch)).await?;
    Ok(())
}

fn typed_domains(screen: &Screen) -> BTreeSet<String> {
    screen.typed.iter().filter_map(|(name, _)| name.strip_prefix("domain.")).map(str::to_owned).collect()
}

/// The connection test passes with a wrong certificate or secret, and an enforced provider's people have no other way in.
fn must_ask(screen: &Screen, provider: &OrganizationProvider) -> bool {
    if !provider.enforced || !lacks_answer(&screen.typed) {
        return false;
    }
    let config = Protocol::of(&screen.call.tenant, &provider.plugin).typed_config(screen);
    config.iter().any(|(key, typed)| !is_unchanged(provider.config.get(key), typed))
        || typed_domains(screen) != provider.domains
        || screen.is_ticked("trust_email") != provider.trust_email
}

/// A browser changes the line ends of a document, and sends nothing for a box that is not ticked.
fn is_unchanged(stored: Option<&Value>, typed: &Value) -> bool {
    match (stored, typed) {
        (None | Some(Value::Bool(false)), Value::Null) => true,
        (Some(Value::String(stored)), Value::String(typed)) => stored.trim().lines().eq(typed.lines()),
        _ => stored == Some(typed),
    }
}

/// It is asked on the form itself, since a page between would have to carry the secret.
fn question_about_lockout(screen: &Screen, provider: &OrganizationProvider) -> Error {
    let mut domains = typed_domains(screen);
    domains.extend(provider.domains.iter().cloned());
    let domains = Vec::from_iter(domains).join(", ");
    ErrorKind::Conflict.because(text!(
        "Nothing is saved yet. This provider is required: if the new settings are wrong, everyone with an address at {domains} is locked out, you too if yours is there. To test them first, stop requiring it. To save them now, enter any new secret again and confirm below.",
        domains = domains.as_str()
    ))
}

fn typed_settings(screen: &Screen, provider: &OrganizationProvider) -> Value {
    json!({
        "name": screen.field("name"),
        "config": Protocol::of(&screen.call.tenant, &provider.plugin).typed_config(screen),
        "domains": typed_domains(screen),
        "add_members": screen.is_ticked("add_members"),
        "trust_email": screen.is_ticked("trust_email"),
    })
}

async fn turn_on(screen: &Screen, provider: &OrganizationProvider) -> Reply {
    let test = Box::pin(screen.manager.test_provider(&provider.id)).await?;
    if !test.passed {
        return Err(ErrorKind::Conflict.because(text!("The test failed: {cause}", cause = test.finding.as_str())));
    }
    if !provider.enabled {
        // The test has changed the stored provider, which this request's view of the tenant does not show.
        let tenant = screen.call.tenant.reloaded().await?;
        let caller = screen.manager.caller().clone();
        let manager = OrganizationAdmin::new(tenant, caller, screen.manager.id()).await?;
        let patch = [("enabled".to_owned(), Value::Bool(true))].into_iter().collect();
        Box::pin(manager.change_provider(&provider.id, patch)).await?;
    }
    // The trial stays on the page, since enforcing needs it.
    screen.done_at(&trial_url(&screen.here(), trial_token(screen)), Notice::Saved)
}

fn trial_token(screen: &Screen) -> &str {
    if screen.typed.is_empty() { screen.parameter(TRIAL) } else { screen.field(TRIAL) }
}

/// A connection test does not show that anyone can sign in, and only the tenant's admins could undo a mistake.
async fn require_passed_trial(screen: &Screen, provider: &OrganizationProvider) -> Result<()> {
    match screen.manager.provider_trial_status(&provider.id, trial_token(screen)).await {
        Ok(Status::Passed(person)) if would_sign_in(provider, &person) => Ok(()),
        Err(error) if error.kind != ErrorKind::AttemptExpired => Err(error),
        Ok(_) | Err(_) => Err(ErrorKind::Conflict.because(text!("Test it with a real sign-in first."))),
    }
}

fn would_sign_in(provider: &OrganizationProvider, person: &Person) -> bool {
    let profile = &person.profile;
    let Some((_, domain)) = profile.email.as_deref().and_then(|email| email.rsplit_once('@')) else { return false };
    let is_confirmed = profile.email_verified || provider.trust_email;
    is_confirmed && ascii_domain(domain).is_ok_and(|domain| provider.domains.contains(&domain))
}
