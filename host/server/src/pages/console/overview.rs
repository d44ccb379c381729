//! The console's first page: counts, recent sign-ins and events, and what needs attention.

use std::collections::BTreeSet;

use mortise_admin::AuditFilter;
use mortise_identity::Result;
use mortise_identity::nodes::NodeView;
use mortise_identity::setup::{InstanceRecord, ListenerRecord, SenderRecord};
use mortise_model::permission::STRATEGIES_READ;
use mortise_model::{Channel, Client, Listing, PluginFault};
use serde::Serialize;

use super::{Console, audit, chart, if_permitted, longest_listing, next_steps, page, sync};
use crate::http::{Reply, Route};
use crate::pages::filters::{encoded, when};

const CHART_DAYS: i64 = 14;
const LATEST_EVENTS: u32 = 6;
/// How many hex digits of a plugin's SHA-256 are shown.
const SHORT_HASH_LENGTH: usize = 12;

/// Something that needs attention.
#[derive(Serialize)]
pub(super) struct Concern {
    pub title: String,
    pub detail: String,
    /// The page of the console on which to deal with it. Empty if there is none.
    pub path: String,
}

pub fn routes() -> Vec<Route> {
    page("", "The console's overview", show)
}

async fn show(console: Console) -> Reply {
    let admin = &console.admin;
    let days = if_permitted(admin.sign_ins_per_day(CHART_DAYS).await)?;
    let users = if_permitted(admin.count_users().await)?;
    let clients = if_permitted(admin.list_clients(&longest_listing()))?;
    let instances = if_permitted(admin.list::<InstanceRecord>(&longest_listing()).await)?;

    let latest = Listing { limit: Some(LATEST_EVENTS), ..Listing::default() };
    let events = if_permitted(admin.search_events(&AuditFilter::default(), &latest).await)?.map(|page| page.items);
    let names = audit::user_names(&console, events.as_deref().unwrap_or_default()).await?;

    let mut concerns = plugin_concerns(&console).await?;
    concerns.extend(listener_and_sender_concerns(&console).await?);
    concerns.extend(node_concerns(&console).await?);
    concerns.extend(super::standing::concerns(&console).await?);
    concerns.extend(super::directory_sync::concerns(&console).await?);
    concerns.extend(super::listener_backlog::concerns(&console).await?);
    concerns.extend(sync::concerns(&console).await?);
    concerns.extend(delivery_concerns(&console).await?);
    concerns.extend(vault_concerns(&console).await?);

    let own_clients = clients.map(|page| page.items.iter().filter(|view| view.client.id != Client::APP).count());
    let steps = next_steps::list(&console, users, own_clients).await?;
    console
        .screen("overview.html", "Overview")
        .with("chart", days.map(|days| chart::draw(&days)))
        .with("users", users)
        .with("clients", own_clients)
        .with("instances", instances.map(|page| page.items.len()))
        .with("is_admin", console.caller().rights.is_admin())
        .with("may_add_provider", console.may_edit_plugins())
        .with("steps", steps)
        .with("events", events)
        .with("names", names)
        .with("concerns", concerns)
        .render()
}

async fn plugin_concerns(console: &Console) -> Result<Vec<Concern>> {
    if !console.may(STRATEGIES_READ) {
        return Ok(Vec::new());
    }
    let instances = console.admin.list::<InstanceRecord>(&longest_listing()).await?.items;
    let hooks = console.admin.list_hooks().await?;

    let mut concerns = Vec::new();
    for view in hooks {
        if view.hook.enabled
            && let Some(problem) = view.problem
        {
            concerns.push(Concern {
                title: format!("The hook {} cannot run, so nobody can sign in", view.hook.id),
                detail: problem,
                path: format!("/hooks/{}", view.hook.id),
            });
        } else if view.hook.enabled
            && let Some(fault) = view.fault
        {
            let name = format!("The hook {}", view.hook.id);
            concerns.push(fault_concern(&name, &fault, format!("/hooks/{}", view.hook.id)));
        }
    }
    for view in instances {
        if view.instance.enabled
            && let Some(problem) = view.problem
        {
            concerns.push(Concern {
                title: format!("{} is unavailable", view.instance.display_name()),
                detail: problem,
                path: format!("/instances/{}", view.instance.id),
            });
        } else if view.instance.enabled
            && let Some(fault) = view.fault
        {
            let path = format!("/instances/{}", view.instance.id);
            concerns.push(fault_concern(view.instance.display_name(), &fault, path));
        }
    }
    for view in console.admin.list_plugins()? {
        if let Some(error) = view.error {
            let title = match &view.name {
                Some(name) if view.waiting_config_schema.is_some() => format!("A version of {name} is waiting"),
                _ => format!("{} failed to load", view.source),
            };
            concerns.push(Concern { title, detail: error, path: "/plugins".to_owned() });
        }
    }
    Ok(concerns)
}

async fn listener_and_sender_concerns(console: &Console) -> Result<Vec<Concern>> {
    let senders = if_permitted(console.admin.list::<SenderRecord>(&longest_listing()).await)?;
    let senders = senders.map(|page| page.items).unwrap_or_default();
    let listeners = if_permitted(console.admin.list::<ListenerRecord>(&longest_listing()).await)?;
    let listeners = listeners.map(|page| page.items).unwrap_or_default();

    let mut concerns = Vec::new();
    for view in senders.into_iter().filter(|view| view.sender.enabled) {
        let name = format!("The sender {}", view.sender.id);
        let path = format!("/senders/{}", view.sender.id);
        if let Some(problem) = view.problem {
            let title = format!("{name} cannot run, so it sends nothing");
            concerns.push(Concern { title, detail: problem, path });
        } else if let Some(fault) = view.fault {
            concerns.push(fault_concern(&name, &fault, path));
        }
    }
    for view in listeners.into_iter().filter(|view| view.listener.enabled) {
        let name = format!("The listener {}", view.listener.id);
        let path = format!("/listeners/{}", view.listener.id);
        if let Some(problem) = view.problem {
            let title = format!("{name} cannot run, so its events wait");
            concerns.push(Concern { title, detail: problem, path });
        } else if let Some(fault) = view.fault {
            // A held queue has a line of its own, which leads to the backlog.
            let status = if_permitted(console.admin.listener_status(view.listener.id.as_str()).await)?;
            if status.is_none_or(|status| status.failure.is_none()) {
                concerns.push(fault_concern(&name, &fault, path));
            }
        }
    }
    Ok(concerns)
}

fn fault_concern(name: &str, fault: &PluginFault, path: String) -> Concern {
    let detail = match fault.at {
        Some(at) => format!("{}: {}", when(&at.to_string()), fault.cause),
        None => fault.cause.clone(),
    };
    Concern { title: format!("{name} is failing"), detail, path }
}

async fn node_concerns(console: &Console) -> Result<Vec<Concern>> {
    let nodes = if_permitted(console.admin.list_nodes().await)?.unwrap_or_default();
    let plugins: BTreeSet<&String> = nodes.iter().flat_map(|node| node.plugins.keys()).collect();

    let mut concerns = Vec::new();
    if let Some(at) = nodes.iter().filter_map(|node| node.reload_refused_at).max() {
        concerns.push(Concern {
            title: "The changed configuration file was refused".to_owned(),
            detail: format!(
                "{}: the last good one stays in force, and a restart may fail. The server's log has the cause.",
                when(&at.to_string())
            ),
            path: String::new(),
        });
    }
    for plugin in plugins {
        let hashes: Vec<&str> = nodes.iter().map(|node| short_hash(node, plugin)).collect();
        if hashes.iter().any(|hash| *hash != hashes[0]) {
            concerns.push(Concern {
                title: format!("The nodes run different versions of {plugin}"),
                detail: format!("Their SHA-256, this node's first: {}.", hashes.join(", ")),
                path: "/plugins".to_owned(),
            });
        }
    }
    Ok(concerns)
}

fn short_hash<'a>(node: &'a NodeView, plugin: &str) -> &'a str {
    match node.plugins.get(plugin) {
        Some(hash) => hash.get(..SHORT_HASH_LENGTH).unwrap_or(hash),
        None => "none",
    }
}

async fn delivery_concerns(console: &Console) -> Result<Vec<Concern>> {
    let Some(deliveries) = if_permitted(console.admin.deliveries().await)? else { return Ok(Vec::new()) };
    let mut concerns = Vec::new();
    // The audit log has an entry only once a message is given up.
    if deliveries.failing > 0 {
        concerns.push(Concern {
            title: "Mail, text messages or logout tokens are not getting through".to_owned(),
            detail: format!(
                "Waiting for another try: {}. The cause is in the sender's Log, or else in the server's.",
                deliveries.failing
            ),
            path: String::new(),
        });
    }

    let given_up = [
        (deliveries.mails_given_up, Channel::Mail, "Mail was not delivered", "/audit?type=mail."),
        (deliveries.texts_given_up, Channel::Sms, "Text messages were not delivered", "/audit?type=sms."),
    ];
    for (count, channel, title, audit_path) in given_up {
        if count == 0 {
            continue;
        }
        let (log, path) = match console.tenant().setup.sender_for(channel) {
            Some(record) => {
                let id = record.sender.id.as_str();
                (format!("The Log of the sender {id}"), format!("/senders/{}/log", encoded(id)))
            }
            None => ("The server's log".to_owned(), audit_path.to_owned()),
        };
        let detail = format!("Given up in the last 7 days: {count}. {log} has the cause.");
        concerns.push(Concern { title: title.to_owned(), detail, path });
    }
    Ok(concerns)
}

async fn vault_concerns(console: &Console) -> Result<Vec<Concern>> {
    let dead = if_permitted(console.admin.dead_credentials().await)?.unwrap_or_default();
    let concerns = dead.into_iter().map(|credential| Concern {
        title: format!("{} has to connect {} again", credential.user_label, credential.instance),
        detail: "The provider no longer accepts the stored token, so nothing is synced in their name.".to_owned(),
        path: format!("/users/{}", encoded(credential.user_id.as_str())),
    });
    Ok(concerns.collect())
}
