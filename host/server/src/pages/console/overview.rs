use mortise_identity::Result;
use mortise_identity::management::AuditFilter;
use mortise_model::Client;
use mortise_model::permission::STRATEGIES_READ;
use serde::Serialize;

use super::{Console, audit, chart, if_permitted, longest_listing, page};
use crate::http::{Reply, Route};
use crate::pages::filters::encoded;

const DAYS: i64 = 14;
const LATEST_EVENTS: u32 = 6;

/// Something that needs attention.
#[derive(Serialize)]
pub(super) struct Concern {
    pub title: String,
    pub detail: String,
    /// The page of the console that helps.
    pub path: String,
}

pub fn routes() -> Vec<Route> {
    page("", "The console's overview", show)
}

async fn show(console: Console) -> Reply {
    let (tenant, caller) = (&console.tenant, &console.caller);
    let days = if_permitted(tenant.sign_ins_per_day(caller, DAYS).await)?;
    let users = if_permitted(tenant.count_users(caller).await)?;
    let mut listing = longest_listing();
    let clients = if_permitted(tenant.list_clients(caller, &listing))?;
    let instances = if_permitted(tenant.list_instances(caller, &listing).await)?;
    listing.limit = Some(LATEST_EVENTS);
    let events = if_permitted(tenant.search_events(caller, &AuditFilter::default(), &listing).await)?;
    let events = events.map(|page| page.items);
    let names = audit::names_in(&console, events.as_deref().unwrap_or_default()).await?;
    let mut concerns = plugin_concerns(&console).await?;
    concerns.extend(node_concerns(&console).await?);
    concerns.extend(delivery_concerns(&console).await?);

    let own_clients = clients.map(|page| page.items.iter().filter(|view| view.client.id != Client::APP).count());
    console
        .screen("overview.html", "Overview")
        .with("chart", days.map(|days| chart::draw(&days)))
        .with("users", users)
        .with("clients", own_clients)
        .with("instances", instances.map(|page| page.items.len()))
        .with("is_admin", caller.rights.is_admin())
        .with("events", events)
        .with("names", names)
        .with("concerns", concerns)
        .render()
}

async fn plugin_concerns(console: &Console) -> Result<Vec<Concern>> {
    let (tenant, caller, mut concerns) = (&console.tenant, &console.caller, Vec::new());
    if !console.may(STRATEGIES_READ) {
        return Ok(concerns);
    }
    let instances = tenant.list_instances(caller, &longest_listing()).await?.items;
    let hooks = tenant.list_hooks(caller).await?;
    for view in hooks.into_iter().filter(|view| view.hook.enabled) {
        let title = format!("The hook {} cannot run, so nobody can sign in", view.hook.id);
        let path = format!("/hooks/{}", view.hook.id);
        concerns.extend(view.problem.map(|detail| Concern { title, detail, path }));
    }
    for view in instances.into_iter().filter(|view| view.instance.enabled) {
        let title = format!("{} is unavailable", view.instance.display_name());
        let path = format!("/instances/{}", view.instance.id);
        concerns.extend(view.problem.map(|detail| Concern { title, detail, path }));
    }
    for view in tenant.list_plugins(caller)? {
        let title = format!("{} failed to load", view.source);
        concerns.extend(view.error.map(|detail| Concern { title, detail, path: "/plugins".to_owned() }));
    }
    Ok(concerns)
}

async fn node_concerns(console: &Console) -> Result<Vec<Concern>> {
    let nodes = if_permitted(console.tenant.list_nodes(&console.caller).await)?.unwrap_or_default();
    let names: std::collections::BTreeSet<_> = nodes.iter().flat_map(|node| node.plugins.keys()).collect();
    let concern = |name: &String| {
        let hashes: Vec<_> = nodes
            .iter()
            .map(|node| node.plugins.get(name).map_or("none", |hash| hash.get(..12).unwrap_or(hash)))
            .collect();
        hashes.iter().any(|hash| *hash != hashes[0]).then(|| Concern {
            title: format!("The nodes run different versions of {name}"),
            detail: format!("Their SHA-256, this node's first: {}.", hashes.join(", ")),
            path: "/plugins".to_owned(),
        })
    };
    Ok(names.into_iter().filter_map(concern).collect())
}

async fn delivery_concerns(console: &Console) -> Result<Vec<Concern>> {
    let (tenant, caller, mut concerns) = (&console.tenant, &console.caller, Vec::new());
    let deliveries = if_permitted(tenant.deliveries(caller).await)?;
    let dead = if_permitted(tenant.dead_credentials(caller).await)?;
    if let Some(deliveries) = deliveries {
        for (count, title, what) in [
            (deliveries.failing, "Mail or logout tokens are not getting through", "Waiting for another try"),
            (deliveries.mails_given_up, "Mail was not delivered", "Given up in the last 7 days"),
        ] {
            if count > 0 {
                let detail = format!("{what}: {count}. The server's log has the cause.");
                concerns.push(Concern { title: title.to_owned(), detail, path: "/audit?type=mail.".to_owned() });
            }
        }
    }
    for credential in dead.unwrap_or_default() {
        concerns.push(Concern {
            title: format!("{} has to connect {} again", credential.user_label, credential.instance),
            detail: "The provider no longer accepts the stored token, so nothing is synced in their name.".to_owned(),
            path: format!("/users/{}", encoded(&credential.user_id)),
        });
    }
    Ok(concerns)
}
