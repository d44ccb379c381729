//! Tenants, which only the operator manages.

use mortise_model::permission::OPERATOR;
use mortise_model::{Settings, TenantId, TenantRecord};
use serde_json::json;

use super::form::{Field, Form, Kind, schema};
use super::{Console, Notice, form_page, page, unknown_action};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/tenants", "List tenants", list),
        form_page("/new-tenant", "Add a tenant", new),
        form_page("/tenants/{tenant}", "Manage a tenant", show),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list_tenants(&console.listing()).await?;
    console.screen("tenants.html", "Tenants").paged_list(&found).render()
}

/// `own` is the field that only a new, or only a stored, tenant has.
fn form_of(record: &TenantRecord, own: Field) -> Form {
    let issuer = Field::text("issuer", "Own issuer")
        .example("https://id.example.com")
        .hint("Without one it shares this server's origin, which is only for people whom you trust.");
    let appearance = vec![
        Field::text("settings.name", "Name").required(),
        Field::new(Kind::Colour, "settings.colour", "Colour")
            .example("#1f5c4d")
            .hint("For buttons and links. It is darkened or lightened as far as legibility needs."),
        Field::new(Kind::Image, "settings.logo", "Logo").example("data:image/png;base64,…"),
    ];
    let form = Form::new(json!(record)).section("Tenant", "", vec![own, issuer]);
    form.section("Appearance", "How its pages and mails present themselves.", appearance)
}

async fn new(console: Console) -> Reply {
    console.caller().require(OPERATOR)?;
    let blank = TenantRecord::new(TenantId::from(""), Settings { name: String::new(), ..Settings::default() });
    let id = Field::text("id", "ID").required().example("acme").hint("It is served at `/t/` and this.");
    let mut form = form_of(&blank, id);

    let mut failure = None;
    if console.is_submitted() {
        match create(&console, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("new.html", "Add a tenant").with("section", "tenants").with("submit", "Create tenant");
    screen.form(form).failure(failure).render()
}

async fn create(console: &Console, form: &mut Form) -> Reply {
    let record: TenantRecord = form.parse(&console.parameters)?;
    let view = console.admin.create_tenant(record).await?;
    console.done_at(&format!("/tenants/{}", view.record.id), Notice::CREATED)
}

async fn show(console: Console) -> Reply {
    let id = TenantId::from(console.call.at("tenant"));
    let view = console.admin.get_tenant(&id).await?;
    let settings = schema::of::<Settings>();
    let enabled = Field::flag("enabled", "Enabled")
        .asks_if_unticked("Nobody can sign in to a disabled tenant, and its apps get no tokens.");
    let mut form = form_of(&view.record, enabled)
        .tables(&settings, "settings")
        .folded("Other settings", "Second factors, terms and resources.", schema::fields(&settings, &["settings"]))
        .editable_if(!view.declared);

    let mut failure = None;
    if console.is_submitted() {
        match submit(&console, &id, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    console.screen("tenant.html", &view.record.settings.name).with("tenant", &view).form(form).failure(failure).render()
}

async fn submit(console: &Console, id: &TenantId, form: &mut Form) -> Reply {
    match console.parameter("action") {
        "save" => {
            let patch = form.patch(&console.parameters)?;
            console.admin.change_tenant(id, patch).await?;
            console.done(Notice::SAVED)
        }
        "delete" => {
            console.admin.delete_tenant(id).await?;
            console.done_at("/tenants", Notice::DELETED)
        }
        _ => Err(unknown_action()),
    }
}
