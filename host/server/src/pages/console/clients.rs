//! OAuth clients and their secrets.

use mortise_admin::{Admin, ClientView};
use mortise_identity::Result;
use mortise_identity::setup::may_be_first_factor;
use mortise_model::permission::{CLIENTS_READ, CLIENTS_WRITE, STRATEGIES_READ};
use mortise_model::{Client, ClientId, Invalid, Secret};
use serde_json::{Value, json};

use super::form::{Field, Form, Kind, Notation, schema};
use super::new_secret::{self, NewSecret, SEED};
use super::{Console, Notice, Screen, form_page, page, refused_requests, roles, saml, snippets, unknown_action};
use crate::http::reply::{redirect, with_query};
use crate::http::{Reply, Route};
use crate::pages::forms::{DONE, has_nonce};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/clients", "List clients", list),
        form_page("/new-client", "Add a client", new),
        form_page("/clients/{id}", "Manage a client", show),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list_clients(&console.listing())?;
    console.screen("clients.html", "Clients").paged_list(&found).render()
}

fn form_of(console: &Console, client: &Client) -> Result<Form> {
    Ok(Form::new(json!(client))
        .section("App", "", app_fields(client))
        .section("Tokens", "How it gets them, and for what.", token_fields())
        .folded("Who may sign in", "By default, every user.", admission_fields(console)?)
        .folded("Credentials", "By default, a secret that Mortise makes.", credential_fields(client))
        .folded("SAML", "For an app that signs in by SAML 2.0.", saml::client_fields(client))
        .folded("Advanced", "Lifetimes, algorithms, audiences, claims and logout.", advanced_fields(console)?))
}

fn app_fields(client: &Client) -> Vec<Field> {
    let id_or_enabled = if client.id.is_empty() {
        Field::text("id", "Client ID").example("my-app").hint("By default a random one. It cannot be changed.")
    } else {
        Field::flag("enabled", "Enabled")
            .asks_if_unticked("Nobody can sign in to a disabled client, and it gets no tokens.")
    };
    vec![
        Field::text("name", "Name").hint("People see it when they sign in."),
        id_or_enabled,
        Field::lines("redirect_uris", "Redirect URIs")
            .example("https://app.example.org/callback")
            .hint("Where people return to after signing in. They must match exactly."),
        Field::flag("allow_http", "Allow plain HTTP")
            .hint("For an app without TLS, on a network that you trust. Whoever can read that network sees its codes."),
        Field::text("home_url", "Home URL")
            .example("https://app.example.org/")
            .hint("Where people open it. With one, it is listed among the apps of those who may sign in to it."),
        Field::flag("public", "Public client")
            .hint("For an app in a browser or on a phone, which cannot keep a secret. It must use PKCE.")
            .asks_if_ticked(
                "A public client has no secrets. Its secrets are deleted, and an app that uses one is refused.",
            ),
    ]
}

fn token_fields() -> Vec<Field> {
    let grants = Field::new(Kind::Choices, "grants", "Grants")
        .choice("authorization_code", "Authorization code")
        .choice("refresh_token", "Refresh token")
        .choice("client_credentials", "Client credentials")
        .choice("device_code", "Device code")
        .choice("token_exchange", "Token exchange")
        .choice("password", "Password");
    vec![grants, Field::lines("scopes", "Scopes").hint("What it may ask for.")]
}

fn admission_fields(console: &Console) -> Result<Vec<Field>> {
    Ok(vec![
        Field::flag("consent", "Ask people before it gets a token"),
        Field::flag("require_second_factor", "Require a second factor"),
        ways_to_sign_in_field(console),
        roles::field(console, "require_roles", "Required roles")?.hint("If any is ticked, people need one of them."),
        Field::lines("require_groups", "Required groups").hint("If any is named, people must be in one of them."),
    ])
}

/// A caller who may not list providers gets a text area in which to type their ids.
fn ways_to_sign_in_field(console: &Console) -> Field {
    if !console.may(STRATEGIES_READ) {
        return Field::lines("sign_in_instances", "Ways to sign in")
            .hint("The IDs of providers. If any is named, people must sign in through one of them.");
    }

    let tenant = console.tenant();
    let mut ids = Vec::new();
    for record in tenant.setup.instances.values() {
        if may_be_first_factor(&record.instance, &tenant.core.plugins) {
            ids.push(record.instance.id.to_string());
        }
    }
    Field::new(Kind::Choices, "sign_in_instances", "Ways to sign in")
        .choices(ids)
        .hint("If any is ticked, people must sign in through one of them.")
}

fn credential_fields(client: &Client) -> Vec<Field> {
    let mut fields = vec![
        Field::new(Kind::Paragraph, "jwks", "Public keys")
            .notation(Notation::KeySet)
            .example("-----BEGIN PUBLIC KEY-----")
            .hint(
                "For `private_key_jwt`, in PEM or as the key set that the app exports. \
                 If the app sends a key ID, put a line such as `kid: key-1` before that key's PEM.",
            ),
        Field::text("jwks_uri", "JWKS URI").hint("Where the app publishes its keys, if you do not paste them."),
    ];
    // A stored client's secrets have a list of their own, where deleting one asks first.
    if client.id.is_empty() {
        fields.extend([
            Field::text("secret", "Existing secret").secret().hint("For an app that moves here. By default a new one."),
            Field::text("previous_secret", "Previous secret").secret().hint("A second one that works as well."),
        ]);
    }
    fields
}

/// Every field of a client but its id and secrets. The form leaves out those that an earlier section has.
fn advanced_fields(console: &Console) -> Result<Vec<Field>> {
    let by_hand = [
        roles::field(console, "roles", "Its own roles")?.hint("For its tokens from the client credentials grant."),
        Field::lines("claims", "Claims")
            .notation(Notation::Pairs)
            .example("department = org_unit")
            .hint("Claims to add to its tokens, as `claim = user attribute`."),
        Field::lines("visible_groups", "Visible groups").notation(Notation::OptionalList).hint(
            "The groups that its tokens name: all if this is empty, and none if it is `-`. A final `*` matches any ending.",
        ),
        Field::flag("choose_organization", "Ask for an organization").hint("A member of several chooses one, unless the app sends `organization`."),
        Field::flag("minimal_id_token", "Minimal ID token")
            .hint("Its ID tokens leave the claims of scopes, such as `email`, to userinfo."),
        Field::text("access_token_secret", "Key for HS256").secret().hint("32 bytes or more."),
    ];
    let mut fields = schema::fields(&schema::of::<Client>(), &[]);
    fields.retain(|field| !field.name.ends_with("secret") && field.name != "id" && field.name != "saml");
    fields.retain(|field| by_hand.iter().all(|own| own.name != field.name));
    fields.extend(by_hand);
    Ok(fields)
}

async fn new(mut console: Console) -> Reply {
    console.caller().require(CLIENTS_WRITE)?;
    let mut form = form_of(&console, &Client::default())?;
    console.keep_secrets_through_search(&mut form)?;

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("new.html", "Add a client").with("section", "clients").with("submit", "Create client");
    let client = console.parameter("client");
    let screen = screen.with("client_id", client).with("secret", new_secret::recall(&console, client));
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let mut client: Client = form.parse(&console.parameters)?;
    Invalid::unless(client.name.is_some() || !client.id.is_empty(), "name", "is needed, unless you give a client ID")?;

    if client.public || client.has_keys() || client.secret.is_some() || client.is_saml_only() {
        let view = console.admin.create_client(client).await?;
        return console.done_at(&page_after_change(console, &view.client.id), Notice::CREATED);
    }
    let new = new_secret::generate(console)?;
    client.secret = Some(Secret::from(new.secret.clone()));
    let view = console.admin.create_client(client).await?;
    show_new_secret(console, view, new, Notice::CREATED)
}

/// Someone who may not read clients stays on the page that adds one.
fn page_after_change(console: &Console, id: &ClientId) -> String {
    if console.may(CLIENTS_READ) { format!("/clients/{id}") } else { "/new-client".to_owned() }
}

fn show_new_secret(console: &Console, view: ClientView, new: NewSecret, notice: Notice) -> Reply {
    let base = console.tenant().base_path();
    let id = view.client.id.clone();
    if has_nonce(&console.parameters) {
        let address = format!("{base}/console{}", page_after_change(console, &id));
        let query = [(DONE, notice.key), ("client", id.as_str()), (SEED, new.seed.as_str())];
        return redirect(&console.call, &with_query(&address, query));
    }

    // A script reads the secret from the reply to its POST.
    let form = form_of(console, &view.client)?;
    let view = ClientView { secret: Some(new.secret), ..view };
    screen(console, &view, form).with("here", format!("{base}/console/clients/{id}")).render()
}

fn may_edit(console: &Console, view: &ClientView) -> bool {
    let is_guarded = console.tenant().settings().keys.guards(&view.client);
    let needs_admin = view.client.is_privileged() || is_guarded || !view.client.exchange_instances.is_empty();
    if needs_admin && !console.caller().rights.is_admin() {
        return false;
    }
    console.may(CLIENTS_WRITE) && !view.provenance.declared
}

fn screen<'a>(console: &'a Console, view: &ClientView, form: Form) -> Screen<'a> {
    console
        .screen("client.html", view.client.display_name())
        .with("client", view)
        .with("is_saml_only", view.client.is_saml_only())
        .with("snippets", snippets::of(console.tenant().issuer(), view))
        .form(form.editable_if(may_edit(console, view)))
}

async fn show(mut console: Console) -> Reply {
    let id = ClientId::from(console.call.at("id"));
    let mut view = console.admin.get_client(&id)?;
    view.secret = new_secret::recall(&console, id.as_str());
    let is_secret_gone = view.secret.is_none() && !console.parameter(SEED).is_empty();
    let mut form = form_of(&console, &view.client)?;
    console.keep_secrets_through_search(&mut form)?;

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console, &view.client, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let refused = refused_requests::rows(&console, &view.client).await?;
    let screen = screen(&console, &view, form).with("refused", refused);
    screen.with("is_secret_gone", is_secret_gone).failure(failure).render()
}

async fn save(console: &Console, client: &Client, form: &mut Form) -> Reply {
    let mut patch = form.patch(&console.parameters)?;
    if patch.get("saml").and_then(|saml| saml.get("entity_id")).is_some_and(Value::is_null) {
        patch.insert("saml".to_owned(), Value::Null);
    }
    let stops_being_public = patch.get("public").and_then(Value::as_bool) == Some(false);
    if !stops_being_public || client.has_keys() {
        console.admin.change_client(&client.id, patch).await?;
        return console.done(Notice::SAVED);
    }

    let new = new_secret::generate(console)?;
    patch.insert("secret".to_owned(), json!(new.secret));
    let view = console.admin.change_client(&client.id, patch).await?;
    show_new_secret(console, view, new, Notice::SAVED)
}

async fn submit(console: &Console, client: &Client, form: &mut Form) -> Reply {
    let id = &client.id;
    let admin = &console.admin;
    match console.parameter("action") {
        "save" => save(console, client, form).await,
        "add-refused" => refused_requests::add_value(console, client, false).await,
        "add-refused-http" => refused_requests::add_value(console, client, true).await,
        "add-secret" => {
            let new = new_secret::generate(console)?;
            admin.add_given_client_secret(id, new.secret.clone()).await?;
            // This request's tenant is a snapshot from before the secret was added.
            let tenant = console.tenant().core.existing_tenant(console.tenant().id()).await?;
            let view = Admin::new(tenant, console.caller().clone()).get_client(id)?;
            show_new_secret(console, view, new, Notice::CREATED)
        }
        "delete-secret" => {
            admin.delete_client_secret(id, console.parameter("secret")).await?;
            console.done(Notice::DELETED)
        }
        "delete" => {
            admin.delete_client(id).await?;
            console.done_at("/clients", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
