//! Managing sync. The operations check the permissions.

use std::sync::Arc;

use mortise_identity::management::{ImsView, IssuedApiToken, Listing, NewApiToken, NewImsUser, Page};
use mortise_model::sync::{ApiToken, Ims, ImsProject, ImsUser, IntentState, Plan, Run, Serial, Trackable};
use mortise_sync::{BlockedView, Offers, Pairing, PairingReport, Resolution, RunOptions, SetAsideView, UnsettledView};
use serde::Deserialize;
use utoipa::ToSchema;

use crate::http::guards::Admin;
use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Route, delete, get, patch, post};
use crate::sync::Paging;
use crate::sync::projects::{self, ProjectView};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct RemoteProject {
    /// The project as the tracker names it.
    remote: String,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Approval {
    /// The id of the plan that was seen.
    id: Serial,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct WriteQuery {
    /// By default `held`.
    state: Option<IntentState>,
    /// The `next_cursor` of the page before.
    cursor: String,
    /// From 1 to 500; by default 50.
    limit: Option<u32>,
}

pub fn routes() -> Vec<Route> {
    [systems(), ims_projects(), cycles(), trackables(), api_tokens()].into_iter().flatten().collect()
}

fn systems() -> Vec<Route> {
    let (all, one, users) = ("/v1/admin/ims", "/v1/admin/ims/{id}", "/v1/admin/ims/{id}/users");
    vec![
        get(all, "List IMSs", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_ims(&caller, &call.query()?).await?)
        })
        .query::<Listing>()
        .gives_page::<ImsView>(),
        post(all, "Create an IMS", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_ims(&caller, call.json()?).await?)
        })
        .takes::<Ims>()
        .gives::<ImsView>()
        .status(201),
        get(one, "Read an IMS", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.get_ims(&caller, call.at("id")).await?)
        })
        .gives::<ImsView>(),
        patch(one, "Change or disable an IMS", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.change_ims(&caller, call.at("id"), call.json()?).await?)
        })
        .takes::<Ims>()
        .gives::<ImsView>(),
        delete(one, "Delete an IMS", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_ims(&caller, call.at("id")).await?)
        }),
        get(&format!("{one}/offers"), "Ask what a remote project offers", async |call: Arc<Call>, Admin(caller)| {
            caller.require_admin()?;
            let RemoteProject { remote } = call.query()?;
            json(projects::offers(&call.tenant, &caller, call.at("id"), &remote).await?)
        })
        .query::<RemoteProject>()
        .gives::<Offers>(),
        get(users, "List IMS users", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_ims_users(&caller, call.at("id"), &call.query()?).await?)
        })
        .query::<Paging>()
        .gives_page::<ImsUser>(),
        post(users, "Create or rename an IMS user", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.put_ims_user(&caller, call.at("id"), call.json()?).await?)
        })
        .takes::<NewImsUser>()
        .gives::<ImsUser>(),
        delete(&format!("{users}/{{remote_id}}"), "Delete an IMS user", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_ims_user(&caller, call.at("id"), call.at("remote_id")).await?)
        }),
    ]
}

fn ims_projects() -> Vec<Route> {
    let (all, one) = ("/v1/admin/ims-projects", "/v1/admin/ims-projects/{id}");
    vec![
        get(all, "List IMS projects", async |call: Arc<Call>, Admin(caller)| {
            json(projects::list(&call.tenant, &caller, &call.query()?).await?)
        })
        .query::<Listing>()
        .gives_page::<ProjectView>(),
        post(all, "Create an IMS project", async |call: Arc<Call>, Admin(caller)| {
            created(projects::create(&call.tenant, &caller, call.json()?).await?)
        })
        .takes::<ImsProject>()
        .gives::<ProjectView>()
        .status(201),
        get(one, "Read an IMS project", async |call: Arc<Call>, Admin(caller)| {
            json(projects::get(&call.tenant, &caller, call.at("id")).await?)
        })
        .gives::<ProjectView>(),
        patch(one, "Change or disable an IMS project", async |call: Arc<Call>, Admin(caller)| {
            json(projects::change(&call.tenant, &caller, call.at("id"), call.json()?).await?)
        })
        .takes::<ImsProject>()
        .gives::<ProjectView>(),
        delete(one, "Delete an IMS project, but not its issues", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_ims_project(&caller, call.at("id")).await?)
        }),
        get(&format!("{one}/offers"), "Ask what its remote project offers", async |call: Arc<Call>, Admin(caller)| {
            let project = call.tenant.get_ims_project(&caller, call.at("id"))?;
            json(projects::offers(&call.tenant, &caller, &project.ims, &project.remote).await?)
        })
        .gives::<Offers>(),
    ]
}

fn cycles() -> Vec<Route> {
    let at = |rest: &str| format!("/v1/admin/ims-projects/{{id}}/{rest}");
    vec![
        get(&at("runs"), "List the last cycles", async |call: Arc<Call>, Admin(caller)| {
            json(Page::whole(projects::runs(&call.tenant, &caller, call.at("id")).await?))
        })
        .gives_page::<Run>(),
        post(&at("runs"), "Run a cycle, and wait for it", async |call: Arc<Call>, Admin(caller)| {
            json(projects::run(&call.tenant, &caller, call.at("id"), call.json()?).await?)
        })
        .takes::<RunOptions>()
        .gives::<Run>(),
        get(&at("plan"), "Read the plan that waits for approval", async |call: Arc<Call>, Admin(caller)| {
            json(projects::held_plan(&call.tenant, &caller, call.at("id")).await?)
        })
        .gives::<Plan>(),
        post(&at("plan/approve"), "Approve it", async |call: Arc<Call>, Admin(caller)| {
            let Approval { id } = call.json()?;
            no_content(projects::approve_plan(&call.tenant, &caller, call.at("id"), id).await?)
        })
        .takes::<Approval>()
        .status(204),
        get(&at("writes"), "List held, open or refused writes", async |call: Arc<Call>, Admin(caller)| {
            let WriteQuery { state, cursor, limit } = call.query()?;
            let (state, paging) = (state.unwrap_or(IntentState::Held), Paging { cursor, limit });
            json(projects::writes(&call.tenant, &caller, call.at("id"), state, &paging).await?)
        })
        .query::<WriteQuery>()
        .gives_page::<UnsettledView>(),
        post(&at("writes/{marker}"), "Decide on a held or refused write", async |call: Arc<Call>, Admin(caller)| {
            no_content(projects::resolve(&call.tenant, &caller, call.at("id"), call.at("marker"), call.json()?).await?)
        })
        .takes::<Resolution>()
        .status(204),
        get(&at("set-aside"), "List what could not be imported", async |call: Arc<Call>, Admin(caller)| {
            json(projects::set_aside(&call.tenant, &caller, call.at("id"), &call.query()?).await?)
        })
        .query::<Paging>()
        .gives_page::<SetAsideView>(),
        get(&at("blocked"), "List the issues that send nothing", async |call: Arc<Call>, Admin(caller)| {
            json(projects::blocked(&call.tenant, &caller, call.at("id"), &call.query()?).await?)
        })
        .query::<Paging>()
        .gives_page::<BlockedView>(),
    ]
}

fn trackables() -> Vec<Route> {
    let (all, one) = ("/v1/admin/trackables", "/v1/admin/trackables/{id}");
    vec![
        get(all, "List trackables", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_trackables(&caller, &call.query()?).await?)
        })
        .query::<Listing>()
        .gives_page::<Trackable>(),
        post(all, "Create a trackable", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_trackable(&caller, call.json()?).await?)
        })
        .takes::<Trackable>()
        .gives::<Trackable>()
        .status(201),
        get(one, "Read a trackable with its permissions", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.get_trackable(&caller, call.at("id")).await?)
        })
        .gives::<Trackable>(),
        patch(one, "Change a trackable's name or permissions", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.change_trackable(&caller, call.at("id"), call.json()?).await?)
        })
        .takes::<Trackable>()
        .gives::<Trackable>(),
        delete(one, "Delete a trackable with its issues", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_trackable(&caller, call.at("id")).await?)
        }),
        post(
            &format!("{one}/pairs"),
            "Link issues that exist in two trackers",
            async |call: Arc<Call>, Admin(caller)| {
                json(projects::pair(&call.tenant, &caller, call.at("id"), call.json()?).await?)
            },
        )
        .takes::<Pairing>()
        .gives::<PairingReport>(),
    ]
}

fn api_tokens() -> Vec<Route> {
    let all = "/v1/admin/api-tokens";
    vec![
        get(all, "List API tokens", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_api_tokens(&caller, &call.query()?).await?)
        })
        .query::<Listing>()
        .gives_page::<ApiToken>(),
        post(all, "Create an API token", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_api_token(&caller, call.json()?).await?)
        })
        .takes::<NewApiToken>()
        .gives::<IssuedApiToken>()
        .status(201),
        delete("/v1/admin/api-tokens/{id}", "Revoke an API token", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_api_token(&caller, call.at("id")).await?)
        }),
    ]
}
