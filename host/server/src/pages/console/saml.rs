//! SAML apps, and the certificates that they pin.

use mortise_admin::NewSamlClient;
use mortise_model::permission::{CLIENTS_READ, CLIENTS_WRITE, KEYS_WRITE};
use mortise_model::{Client, SamlApp};
use serde_json::json;

use super::form::{Field, Form, Kind, Notation, schema};
use super::{Console, Notice, form_page, unknown_action};
use crate::http::{Reply, Route};
use crate::pages::forms::{Action, AfterSignIn, Needs};

pub fn routes() -> Vec<Route> {
    let pages = [
        form_page("/new-saml-app", "Add a SAML app from its metadata", new),
        form_page("/saml", "Manage the SAML certificates", show_certificates),
    ];
    pages.into_iter().flatten().collect()
}

pub(super) fn actions() -> Vec<Action> {
    let page = "/console/saml";
    let needs = Needs::Permission(KEYS_WRITE);
    vec![
        Action::new("/console/new-saml-app", "save", Needs::Permission(CLIENTS_WRITE))
            .after_sign_in(AfterSignIn::Refill),
        Action::new(page, "publish-next", needs),
        Action::new(page, "switch-to-next", needs).asks(
            "Sign with this certificate?",
            "The old one is deleted. Nobody can sign in to an app that does not have the new one yet.",
            "Yes, switch",
        ),
        Action::new(page, "discard-next", needs).asks(
            "Discard this certificate?",
            "It has signed nothing. An app that was given it will need the one that you publish next.",
            "Yes, discard",
        ),
    ]
}

/// The section of a client's form. Until the client speaks SAML, it has only what turns that on.
pub(super) fn client_fields(client: &Client) -> Vec<Field> {
    let mut fields = vec![
        Field::text("saml.entity_id", "Entity ID")
            .example("https://app.example.org/saml/metadata")
            .hint("The name that the app gives itself. Clear it to turn SAML off, with all that is set here."),
        Field::lines("saml.acs_urls", "ACS URLs")
            .example("https://app.example.org/saml/acs")
            .hint("Where assertions are posted. They must match exactly, and the first is the default."),
    ];
    if client.saml.is_none() {
        return fields;
    }

    fields.extend([
        Field::new(Kind::Paragraph, "saml.certificates", "The app's certificates")
            .example("-----BEGIN CERTIFICATE-----")
            .hint("With one, its requests must be signed."),
        Field::lines("saml.attributes", "SAML attributes")
            .notation(Notation::Pairs)
            .example("User.Email = email")
            .hint("As `attribute name = claim`. By default, every claim of its scopes is sent under its own name."),
    ]);
    let mut others = schema::fields(&schema::of::<SamlApp>(), &["saml"]);
    others.retain(|field| fields.iter().all(|own| own.name != field.name));
    fields.extend(others);
    fields
}

async fn new(console: Console) -> Reply {
    console.caller().require(CLIENTS_WRITE)?;
    let fields = vec![
        Field::text("name", "Name").hint("People see it when they sign in."),
        Field::text("id", "Client ID").example("my-app").hint("By default a random one. It cannot be changed."),
        Field::new(Kind::Paragraph, "metadata", "Metadata")
            .required()
            .hint("The XML that the app offers. If it offers none, add a client and fill in its section on SAML."),
        Field::flag("allow_http", "Allow plain HTTP").hint("For an app without TLS, on a network that you trust."),
    ];
    let mut form = Form::new(json!({})).section("App", "", fields);

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen =
        console.screen("new.html", "Add a SAML app").with("section", "clients").with("submit", "Create client");
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let new: NewSamlClient = form.parse(&console.parameters)?;
    let view = console.admin.create_saml_client(new).await?;
    if !console.may(CLIENTS_READ) {
        return console.done(Notice::CREATED);
    }
    console.done_at(&format!("/clients/{}", view.client.id), Notice::CREATED)
}

async fn show_certificates(console: Console) -> Reply {
    let certificates = console.admin.list_saml_certificates()?;

    let mut failure = None;
    if console.is_submitted() {
        match change_certificates(&console).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }
    console.screen("saml.html", "SAML certificates").list(&certificates).failure(failure).render()
}

async fn change_certificates(console: &Console) -> Reply {
    match console.parameter("action") {
        "publish-next" => {
            console.admin.publish_next_saml_certificate().await?;
            console.done(Notice::CREATED)
        }
        "switch-to-next" => {
            console.admin.switch_saml_certificate().await?;
            console.done(Notice::SAVED)
        }
        "discard-next" => {
            console.admin.discard_next_saml_certificate().await?;
            console.done(Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
