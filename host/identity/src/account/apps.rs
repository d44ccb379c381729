//! The apps that a user may open.

use serde::Serialize;

use crate::{Caller, Result, Tenant};

#[derive(Serialize)]
pub struct AppView<'a> {
    pub name: &'a str,
    pub url: &'a str,
}

/// The apps that admit the caller and have `search` in their name, sorted by name.
///
/// Hooks are not asked, since a call for each app would be slow and may have effects. They decide at the sign-in.
pub fn view_apps<'a>(tenant: &'a Tenant, caller: &Caller, search: &str) -> Result<Vec<AppView<'a>>> {
    let (account, _) = caller.person()?;
    // A sign-in goes by the account's rights. Those of the caller can be fewer, until a second factor is proved.
    let rights = tenant.setup.rights_of(account);
    let search = search.to_lowercase();

    let mut apps = Vec::new();
    for client in tenant.setup.launchable_clients() {
        let Some(url) = client.home_url.as_deref() else { continue };
        let name = client.display_name();
        if name.to_lowercase().contains(&search) && client.admits(&rights).is_ok() {
            apps.push(AppView { name, url });
        }
    }
    apps.sort_by_cached_key(|app| (app.name.to_lowercase(), app.url));
    Ok(apps)
}
