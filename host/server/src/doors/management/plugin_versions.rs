//! Installing plugins, and going back.

use std::sync::Arc;

use mortise_admin::{Admin, PluginReview};
use mortise_identity::plugin_versions::VersionView;
use mortise_model::{Invalid, Page, parse_flag};

use crate::http::reply::{json, no_content};
use crate::http::{Call, Reply, Route, delete, get, post};

const FIELDS: &str = "file signature sha256 dry_run";

pub fn routes() -> Vec<Route> {
    vec![
        get("/v1/admin/plugin-versions", "List the versions of plugins, and why one waits", list)
            .gives_page::<VersionView>(),
        post("/v1/admin/plugin-versions", "Review a plugin, or install it", install)
            .takes_plugin_form(FIELDS)
            .gives::<PluginReview>(),
        post("/v1/admin/plugins/{name}/rollback", "Go back to a plugin's previous version", roll_back)
            .gives::<VersionView>(),
        delete("/v1/admin/plugins/{name}", "Uninstall a plugin", uninstall).query_of("force"),
    ]
}

async fn list(_: Arc<Call>, admin: Admin) -> Reply {
    json(Page::whole(admin.list_plugin_versions().await?))
}

async fn install(call: Arc<Call>, admin: Admin) -> Reply {
    admin.require_plugin_installer()?;
    let package = call.plugin_package()?;

    // A misspelt or misplaced `dry_run` must not install.
    Invalid::unless(call.raw_query().is_empty(), "query", "is not read here; send its parameters as fields")?;
    for (name, _) in call.form_pairs()? {
        Invalid::unless(FIELDS.split(' ').any(|known| known == name), &name, "is not a field of this request")?;
    }
    let form = call.form()?;

    if parse_flag("dry_run", form.get("dry_run"))? {
        return json(admin.review_plugin(&package, form.get("sha256")).await?);
    }
    let Some(sha256) = form.get("sha256") else {
        return Err(Invalid::new("sha256", "is required; `dry_run` shows it, and what the plugin may do").into());
    };
    json(admin.install_plugin(&package, sha256).await?)
}

async fn roll_back(call: Arc<Call>, admin: Admin) -> Reply {
    json(admin.roll_back_plugin(call.at("name")).await?)
}

async fn uninstall(call: Arc<Call>, admin: Admin) -> Reply {
    admin.require_plugin_installer()?;
    let force = parse_flag("force", call.query_parameters()?.get("force"))?;
    no_content(admin.uninstall_plugin(call.at("name"), force).await?)
}
