//! The management API. The operations check the permissions.

use std::sync::Arc;

use mortise_identity::accounts::{IdentityView, SessionView};
use mortise_identity::management::{
    AdminUserView, ClientView, EventQuery, HookView, InstanceView, KeyView, Listing, NewSecret, Page, PluginView,
    RoleView, Rotation, TenantView, Trial, UserFields,
};
use mortise_identity::nodes::NodeView;
use mortise_identity::setup::SeedIdentity;
use mortise_identity::{Caller, Result, Tenant};
use mortise_model::{Client, Event, Hook, Identity, IdentityState, Instance, Role, TenantRecord};
use serde::Deserialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::http::guards::{Admin, Guard};
use crate::http::reply::{created, json, no_content};
use crate::http::{Call, Cors, Door, ErrorShape, Route, delete, get, patch, post};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct IdentityChange {
    state: IdentityState,
}

pub fn door() -> Door {
    let groups = [
        users(),
        clients(),
        roles(),
        instances("/v1/admin"),
        instances("/v1/admin/tenants/{tenant}"),
        hooks(),
        tenants(),
        oversight(),
    ];
    Door {
        name: "Management",
        errors: ErrorShape::Problem,
        cors: Cors::Clients,
        routes: groups.into_iter().flatten().collect(),
    }
}

fn users() -> Vec<Route> {
    let (all, one, identity) =
        ("/v1/admin/users", "/v1/admin/users/{id}", "/v1/admin/users/{id}/identities/{identity}");
    vec![
        get(all, "List users", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_users(&caller, &call.query()?).await?)
        })
        .query::<Listing>()
        .gives_page::<AdminUserView>(),
        post(all, "Create or invite a user", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_user(&caller, call.json()?).await?)
        })
        .takes::<UserFields>()
        .gives::<AdminUserView>()
        .status(201),
        get(one, "Read a user", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.get_user(&caller, &call.at("id").into()).await?)
        })
        .gives::<AdminUserView>(),
        patch(one, "Change or disable a user", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.change_user(&caller, &call.at("id").into(), call.json()?).await?)
        })
        .takes::<UserFields>()
        .gives::<AdminUserView>(),
        delete(one, "Erase a user", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_user(&caller, &call.at("id").into()).await?)
        }),
        get(&format!("{one}/sessions"), "List a user's sessions", async |call: Arc<Call>, Admin(caller)| {
            json(Page::whole(call.tenant.sessions_of(&caller, &call.at("id").into()).await?))
        })
        .gives_page::<SessionView>(),
        delete(&format!("{one}/sessions"), "End all of a user's sessions", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.end_sessions_of(&caller, &call.at("id").into(), None).await.map(drop)?)
        }),
        get(&format!("{one}/identities"), "List a user's identities", async |call: Arc<Call>, Admin(caller)| {
            json(Page::whole(call.tenant.identities_of(&caller, &call.at("id").into()).await?))
        })
        .gives_page::<IdentityView>(),
        post(&format!("{one}/identities"), "Link a subject to a user", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.link_identity(&caller, &call.at("id").into(), &call.json()?).await?)
        })
        .takes::<SeedIdentity>()
        .gives::<Identity>()
        .status(201),
        patch(identity, "Block or unblock an identity", async |call: Arc<Call>, Admin(caller)| {
            let state = Some(call.json::<IdentityChange>()?.state);
            no_content(
                call.tenant.change_identity(&caller, &call.at("id").into(), &call.at("identity").into(), state).await?,
            )
        })
        .takes::<IdentityChange>()
        .status(204),
        delete(identity, "Remove an identity, or reset a second factor", async |call: Arc<Call>, Admin(caller)| {
            no_content(
                call.tenant.change_identity(&caller, &call.at("id").into(), &call.at("identity").into(), None).await?,
            )
        }),
        post(
            &format!("{identity}/vault/check"),
            "Refresh provider tokens if due, and say whether they work",
            async |call: Arc<Call>, Admin(caller)| {
                json(
                    json!({ "vault": call.tenant.check_vault(&caller, &call.at("id").into(), &call.at("identity").into()).await? }),
                )
            },
        ),
    ]
}

fn clients() -> Vec<Route> {
    let (all, one) = ("/v1/admin/clients", "/v1/admin/clients/{id}");
    vec![
        get(all, "List clients", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_clients(&caller, &call.query()?)?)
        })
        .query::<Listing>()
        .gives_page::<ClientView>(),
        post(all, "Create a client", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_client(&caller, call.json()?).await?)
        })
        .takes::<Client>()
        .gives::<ClientView>()
        .status(201),
        get(one, "Read a client", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.get_client(&caller, call.at("id"))?)
        })
        .gives::<ClientView>(),
        patch(one, "Change or disable a client", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.change_client(&caller, call.at("id"), call.json()?).await?)
        })
        .takes::<Client>()
        .gives::<ClientView>(),
        delete(one, "Delete a client", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_client(&caller, call.at("id")).await?)
        }),
        post(&format!("{one}/secrets"), "Generate a further secret", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.add_client_secret(&caller, call.at("id")).await?)
        })
        .gives::<NewSecret>()
        .status(201),
        delete(&format!("{one}/secrets/{{secret}}"), "Delete a secret", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_client_secret(&caller, call.at("id"), call.at("secret")).await?)
        }),
    ]
}

fn roles() -> Vec<Route> {
    let (all, one) = ("/v1/admin/roles", "/v1/admin/roles/{id}");
    vec![
        get(all, "List roles", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_roles(&caller, &call.query()?)?)
        })
        .query::<Listing>()
        .gives_page::<RoleView>(),
        post(all, "Create a role", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_role(&caller, call.json()?).await?)
        })
        .takes::<Role>()
        .gives::<RoleView>()
        .status(201),
        get(one, "Read a role", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.get_role(&caller, call.at("id"))?)
        })
        .gives::<RoleView>(),
        patch(one, "Change a role", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.change_role(&caller, call.at("id"), call.json()?).await?)
        })
        .takes::<Role>()
        .gives::<RoleView>(),
        delete(one, "Delete a role", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_role(&caller, call.at("id")).await?)
        }),
        get("/v1/admin/permissions", "List the permissions that exist", async |call: Arc<Call>, Admin(caller)| {
            json(Page::whole(call.tenant.list_permissions(&caller)?.into_iter().collect()))
        }),
    ]
}

/// An admin in their own tenant, or the operator in the tenant that the path names.
struct InTenant(Tenant, Caller);

impl Guard for InTenant {
    const SCHEME: Option<&str> = Admin::SCHEME;

    async fn admit(call: &Call) -> Result<Self> {
        let Admin(caller) = Admin::admit(call).await?;
        match call.at("tenant") {
            "" => Ok(Self(call.tenant.clone(), caller)),
            other => Ok(Self(call.tenant.other_tenant(&caller, &other.into()).await?, caller)),
        }
    }
}

fn instances(prefix: &str) -> Vec<Route> {
    let (all, one) = (&format!("{prefix}/strategies"), &format!("{prefix}/strategies/{{id}}"));
    vec![
        get(all, "List instances", async |call: Arc<Call>, InTenant(tenant, caller)| {
            json(tenant.list_instances(&caller, &call.query()?).await?)
        })
        .query::<Listing>()
        .gives_page::<InstanceView>(),
        post(all, "Create an instance", async |call: Arc<Call>, InTenant(tenant, caller)| {
            created(tenant.create_instance(&caller, call.json()?).await?)
        })
        .takes::<Instance>()
        .gives::<InstanceView>()
        .status(201),
        get(one, "Read an instance", async |call: Arc<Call>, InTenant(tenant, caller)| {
            json(tenant.get_instance(&caller, call.at("id")).await?)
        })
        .gives::<InstanceView>(),
        patch(one, "Change or disable an instance", async |call: Arc<Call>, InTenant(tenant, caller)| {
            json(tenant.change_instance(&caller, call.at("id"), call.json()?).await?)
        })
        .takes::<Instance>()
        .gives::<InstanceView>(),
        delete(one, "Delete an instance with its identities", async |call: Arc<Call>, InTenant(tenant, caller)| {
            no_content(tenant.delete_instance(&caller, call.at("id")).await?)
        }),
        post(
            &format!("{one}/test"),
            "Try a sign-in's first step",
            async |call: Arc<Call>, InTenant(tenant, caller)| json(tenant.test_instance(&caller, call.at("id")).await?),
        )
        .gives::<Trial>(),
        post(
            &format!("{one}/revoke-sessions"),
            "End every session that an instance produced",
            async |call: Arc<Call>, InTenant(tenant, caller)| {
                json(json!({ "revoked": tenant.revoke_instance_sessions(&caller, call.at("id")).await? }))
            },
        ),
    ]
}

fn hooks() -> Vec<Route> {
    let (all, one) = ("/v1/admin/hooks", "/v1/admin/hooks/{id}");
    vec![
        get(all, "List hooks, in the order in which they run", async |call: Arc<Call>, Admin(caller)| {
            json(Page::whole(call.tenant.list_hooks(&caller).await?))
        })
        .gives_page::<HookView>(),
        post(all, "Create a hook", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_hook(&caller, call.json()?).await?)
        })
        .takes::<Hook>()
        .gives::<HookView>()
        .status(201),
        get(one, "Read a hook", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.get_hook(&caller, call.at("id")).await?)
        })
        .gives::<HookView>(),
        patch(one, "Change or disable a hook", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.change_hook(&caller, call.at("id"), call.json()?).await?)
        })
        .takes::<Hook>()
        .gives::<HookView>(),
        delete(one, "Delete a hook", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_hook(&caller, call.at("id")).await?)
        }),
    ]
}

fn tenants() -> Vec<Route> {
    let (all, one) = ("/v1/admin/tenants", "/v1/admin/tenants/{tenant}");
    vec![
        get(all, "List tenants", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.list_tenants(&caller, &call.query()?).await?)
        })
        .query::<Listing>()
        .gives_page::<TenantView>(),
        post(all, "Create a tenant", async |call: Arc<Call>, Admin(caller)| {
            created(call.tenant.create_tenant(&caller, call.json()?).await?)
        })
        .takes::<TenantRecord>()
        .gives::<TenantView>()
        .status(201),
        get(one, "Read a tenant", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.get_tenant(&caller, &call.at("tenant").into()).await?)
        })
        .gives::<TenantView>(),
        patch(one, "Change or disable a tenant", async |call: Arc<Call>, Admin(caller)| {
            json(call.tenant.change_tenant(&caller, &call.at("tenant").into(), call.json()?).await?)
        })
        .takes::<TenantRecord>()
        .gives::<TenantView>(),
        delete(one, "Delete a tenant with all that it holds", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.delete_tenant(&caller, &call.at("tenant").into()).await?)
        }),
    ]
}

fn oversight() -> Vec<Route> {
    vec![
        get("/v1/admin/plugins", "List plugins, with load errors and usage", async |call: Arc<Call>, Admin(caller)| {
            json(Page::whole(call.tenant.list_plugins(&caller)?))
        })
        .gives_page::<PluginView>(),
        get(
            "/v1/admin/nodes",
            "List the running nodes, with the plugins of each",
            async |call: Arc<Call>, Admin(caller)| json(Page::whole(call.tenant.list_nodes(&caller).await?)),
        )
        .gives_page::<NodeView>(),
        get("/v1/admin/keys", "List signing keys", async |call: Arc<Call>, Admin(caller)| {
            json(Page::whole(call.tenant.list_keys(&caller)?))
        })
        .gives_page::<KeyView>(),
        post(
            "/v1/admin/keys/rotate",
            "Publish new keys, which then take over",
            async |call: Arc<Call>, Admin(caller)| {
                json(Page::whole(call.tenant.rotate_keys_now(&caller, &call.json()?).await?))
            },
        )
        .takes::<Rotation>()
        .gives_page::<KeyView>(),
        delete("/v1/admin/keys/{id}", "Withdraw a leaked key at once", async |call: Arc<Call>, Admin(caller)| {
            no_content(call.tenant.withdraw_key_now(&caller, call.at("id")).await?)
        }),
        get(
            "/v1/admin/events",
            "The audit log, oldest first, as a resumable feed",
            async |call: Arc<Call>, Admin(caller)| json(call.tenant.list_events(&caller, &call.query()?).await?),
        )
        .query::<EventQuery>()
        .gives_page::<Event>(),
        post("/v1/admin/cleanup", "Delete what has expired", async |call: Arc<Call>, Admin(caller)| {
            json(json!({ "deleted": call.tenant.purge_now(&caller).await? }))
        }),
    ]
}
