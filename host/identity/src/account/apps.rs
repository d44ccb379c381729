//! The apps that a user may open.

use serde::Serialize;

use crate::{Caller, Result, Tenant};

#[derive(Serialize)]
pub struct AppView<'a> {
    pub name: &'a str,
    pub url: String,
}

/// The apps that admit the caller and have `search` in their name, sorted by name.
///
/// Hooks are not asked, since a call for each app would be slow and may have effects. They decide at the sign-in.
pub fn view_apps<'a>(tenant: &'a Tenant, caller: &Caller, search: &str) -> Result<Vec<AppView<'a>>> {
    let (account, session) = caller.person()?;
    // A sign-in goes by the account's rights. Those of the caller can be fewer, until a second factor is proved.
    let rights = tenant.setup.rights_through(account, &session.instance);
    let search = search.to_lowercase();

    let mut apps = Vec::new();
    for client in tenant.setup.launchable_clients() {
        let name = client.display_name();
        if name.to_lowercase().contains(&search) && client.admits(&rights).is_ok() {
            let sign_in_url = || tenant.url(&format!("/saml/sso?client_id={}", client.id));
            let url = client.home_url.clone().unwrap_or_else(sign_in_url);
            apps.push(AppView { name, url });
        }
    }
    apps.sort_by_cached_key(|app| (app.name.to_lowercase(), app.url.clone()));
    Ok(apps)
}
