//! Tenants, which only the operator manages, and the default tenant's settings.

use mortise_admin::TenantView;
use mortise_model::permission::OPERATOR;
use mortise_model::{Settings, TenantId, TenantRecord};
use serde_json::json;

use super::form::{Field, Form};
use super::{Console, Notice, form_page, page, settings_form, unknown_action};
use crate::http::{Reply, Route};

pub fn routes() -> Vec<Route> {
    let pages = [
        page("/tenants", "List tenants", list),
        form_page("/new-tenant", "Add a tenant", new),
        form_page("/tenants/{tenant}", "Manage a tenant", show),
        form_page("/settings", "Change the default tenant's settings", show_default),
    ];
    pages.into_iter().flatten().collect()
}

async fn list(console: Console) -> Reply {
    let found = console.admin.list_tenants(&console.listing()).await?;
    console.screen("tenants.html", "Tenants").paged_list(&found).render()
}

fn issuer() -> Field {
    Field::text("issuer", "Own issuer")
        .example("https://id.example.com")
        .hint("Without one it shares this server's origin, which is only for people whom you trust.")
}

fn form_of(console: &Console, view: &TenantView) -> Form {
    let mut form = Form::new(settings_form::document_of(&view.record));
    if view.record.id.is_default() {
        form = form.editable_if(console.caller().rights.is_admin());
    } else {
        let enabled = Field::flag("enabled", "Enabled")
            .asks_if_unticked("Nobody can sign in to a disabled tenant, and its apps get no tokens.");
        form = form.section("Tenant", "", vec![enabled, issuer()]).editable_if(!view.declared);
    }
    let form = settings_form::with_appearance(form, &view.locked_settings);
    settings_form::with_further_settings(form, &view.locked_settings)
}

async fn new(console: Console) -> Reply {
    console.caller().require(OPERATOR)?;
    let blank = TenantRecord::new(TenantId::from(""), Settings { name: String::new(), ..Settings::default() });
    let id = Field::text("id", "ID").required().example("acme").hint("It is served at `/t/` and this.");
    let mut form =
        settings_form::with_appearance(Form::new(json!(blank)).section("Tenant", "", vec![id, issuer()]), &[]);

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
    manage(&console, &view, "tenants", &view.record.settings.name).await
}

async fn show_default(console: Console) -> Reply {
    let view = console.admin.get_tenant(&TenantId::default_tenant()).await?;
    manage(&console, &view, "settings", "Settings").await
}

async fn manage(console: &Console, view: &TenantView, section: &str, title: &str) -> Reply {
    let mut form = form_of(console, view);

    let mut failure = None;
    if console.is_submitted() {
        match submit(console, &view.record, &mut form).await {
            Ok(response) => return Ok(response),
            Err(error) => failure = Some(error),
        }
    }

    let screen = console.screen("tenant.html", title).with("section", section).with("tenant", view);
    screen.with("locked", settings_form::locked_settings(view)).form(form).failure(failure).render()
}

async fn submit(console: &Console, record: &TenantRecord, form: &mut Form) -> Reply {
    let id = &record.id;
    match console.parameter("action") {
        "save" => {
            let patch = settings_form::patch_of(form.patch(&console.parameters)?, &record.settings)?;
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
