//! What the account page shows.

use std::collections::BTreeMap;

use mortise_identity::account::{self, ConsentView};
use mortise_identity::confinement::own_organizations;
use mortise_identity::crypto::random_token;
use mortise_identity::directory::managed;
use mortise_identity::identities::{self, IdentityView};
use mortise_identity::messages::Text;
use mortise_identity::oauth::Parameters;
use mortise_identity::{Caller, Error, ErrorKind, Tenant, plugins, remembered_devices, text};
use mortise_model::{InstanceId, JsonObject};
use serde::Serialize;
use serde_json::{Value, json};

use super::attributes;
use crate::http::{Call, Reply};
use crate::pages::dialog::password_rules;
use crate::pages::session::caller_form_token;
use crate::pages::{console, templates, with_error_status};

/// The inputs that keep what was typed when their form is refused. Passwords and codes do not.
const KEPT_INPUTS: [&str; 3] = ["display_name", "username", "email"];

/// What came of the form that was submitted, if one was.
pub enum Feedback {
    None,
    Notice(Text),
    Error(Error),
}

/// An instance that the user can add as a way to sign in, or connect for sync.
#[derive(Serialize)]
struct Offer {
    id: InstanceId,
    name: String,
    add: bool,
    sync: bool,
}

pub async fn render(call: &Call, caller: &Caller, feedback: Feedback) -> Reply {
    let tenant = &call.tenant;
    let locale = call.visitor.locale;
    let (account, _) = caller.person()?;
    let user = &account.user;

    let identities = identities::view_identities(tenant, &user.id).await?;
    let has_no_way_back = account::has_no_way_back(tenant, account, &identities).await;
    let manager = managed::manager_of(tenant, account);
    let mut last_ways_in = account::last_ways_in(tenant, &account.identities).await;
    last_ways_in.extend(manager.map(|manager| manager.id.clone()));
    let offers = offers(tenant, &identities, manager.is_some()).await;
    let sessions = account::view_sessions(tenant, caller, &user.id).await?;
    let remembered = remembered_devices::list_own(tenant, caller).await?;
    let consents = account::view_consents(tenant, &user.id).await?;
    let joined = own_organizations(tenant, caller).await?;
    let pending_email = account::pending_email(tenant, caller).await?;

    let form = call.form().unwrap_or_default();
    let action = form.get("action").unwrap_or_default();

    let mut page = json!({
        "title": tenant.say(locale, &text!("Your account")),
        "form_token": caller_form_token(call, caller)?,
        "nonce": random_token()?,
        "user": user,
        "label": user.label(),
        "offers": offers,
        "has_no_way_back": has_no_way_back,
        "has_password": manager.is_none() && identities.iter().any(|view| view.has_password),
        "password_rules": password_rules(tenant, locale),
        "identities": identities,
        "sessions": sessions,
        "remembered_devices": remembered,
        "consents": consents,
        "instance_names": instance_names(tenant, &identities),
        "client_names": client_names(tenant, &consents),
        "awaits_code": pending_email.is_some(),
        "pending_email": pending_email,
        "has_apps": tenant.setup.launchable_clients().next().is_some(),
        "may_manage": console::may_enter(caller),
        "notice": null,
        "alert": null,
        "problems": [],
        "typed": {},
        "renamed": null,
    });
    page["last_ways_in"] = json!(last_ways_in);
    page["organizations"] = json!(joined);
    let refused = match &feedback {
        Feedback::Error(error) => Some((&form, error)),
        Feedback::None | Feedback::Notice(_) => None,
    };
    page["attributes"] = json!(attributes::fields(tenant, locale, account, refused));
    if account::can_change_directory_password(tenant, account).await {
        page["has_password"] = json!(true);
        // The directory has rules of its own.
        page["password_rules"] = json!("");
    }
    page["managed"] =
        json!(manager.map(|manager| tenant.say(locale, &managed::refusal(tenant, &manager.instance).text)));
    page["impersonation"] = super::impersonation::banner(call, caller)?;
    match &feedback {
        Feedback::None => {}
        Feedback::Notice(notice) => page["notice"] = json!(tenant.say(locale, notice)),
        Feedback::Error(error) => {
            let mut problems = problems_by_input(call, action, error);
            // The code's input is gone once the code has expired.
            if action == "confirm-email" && pending_email.is_none() {
                problems.clear();
            }
            if problems.is_empty() {
                page["alert"] = json!(tenant.say(locale, &error.text));
            }
            page["problems"] = json!(problems);
            page["typed"] = json!(typed_values(&form, action));
            if action == "rename" {
                page["renamed"] = json!({
                    "identity": form.get("identity"),
                    "credential": form.get("credential"),
                    "label": form.get("label"),
                });
            }
        }
    }

    let response = templates::render(call, "account.html", locale, page)?;
    match &feedback {
        Feedback::None | Feedback::Notice(_) => Ok(response),
        Feedback::Error(error) => Ok(with_error_status(response, error)),
    }
}

async fn offers(tenant: &Tenant, identities: &[IdentityView], is_managed: bool) -> Vec<Offer> {
    let mut offers = Vec::new();
    for instance in plugins::active_instances(tenant).await {
        if is_managed && instance.keeps_passwords() {
            continue;
        }
        let switches = instance.switches();
        let linked = identities.iter().find(|view| view.identity.instance == instance.id);
        // An identity that has credentials, such as passkeys, can take further ones.
        let takes_another = linked.is_none_or(|view| !view.credentials.is_empty());
        let add = (switches.login || switches.second_factor) && takes_another;

        if add || switches.sync {
            let name = instance.display_name().to_owned();
            offers.push(Offer { id: instance.id.clone(), name, add, sync: switches.sync });
        }
    }
    offers
}

/// Of the tenant's instances, and of the organizations' providers at which the user has these identities.
fn instance_names<'a>(tenant: &'a Tenant, identities: &[IdentityView]) -> BTreeMap<&'a str, &'a str> {
    let setup = &tenant.setup;
    let linked = identities.iter().filter_map(|view| setup.organization_provider(&view.identity.instance));
    setup.instances.values().chain(linked).map(|instance| (instance.id.as_str(), instance.display_name())).collect()
}

/// The names of the clients in these consents, by id. A tenant can have very many clients, so no others are read.
fn client_names<'a>(tenant: &'a Tenant, consents: &[ConsentView]) -> BTreeMap<&'a str, &'a str> {
    consents
        .iter()
        .filter_map(|consent| tenant.setup.clients.get(consent.client.as_str()))
        .map(|client| (client.id.as_str(), client.display_name()))
        .collect()
}

/// The inputs of an action's form.
fn inputs_of(action: &str) -> &'static [&'static str] {
    match action {
        "profile" | "email" => &["display_name", "username", "email"],
        "password" => &["current_password", "password"],
        "confirm-email" => &["code"],
        _ => &[],
    }
}

/// Each input of the action's form that is at fault, with what is wrong with it.
fn problems_by_input(call: &Call, action: &str, error: &Error) -> Vec<(String, String)> {
    let inputs = inputs_of(action);
    let locale = call.visitor.locale;

    // These errors name no field. The password or code that they mean is the form's first input.
    if matches!(error.kind, ErrorKind::WrongPassword | ErrorKind::InvalidCode)
        && let Some(&first) = inputs.first()
    {
        return vec![(first.to_owned(), call.tenant.say(locale, &error.text))];
    }

    error
        .fields
        .iter()
        .filter(|(name, _)| inputs.contains(&name.as_str()))
        .map(|(name, problem)| (name.clone(), call.tenant.say(locale, problem)))
        .collect()
}

fn typed_values(form: &Parameters, action: &str) -> JsonObject {
    let mut typed = JsonObject::new();
    for name in KEPT_INPUTS {
        if inputs_of(action).contains(&name) {
            typed.insert(name.to_owned(), Value::from(form.get(name)));
        }
    }
    typed
}
