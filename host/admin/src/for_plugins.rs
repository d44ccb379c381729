//! What a plugin does to users and groups. It acts as an [`Admin`] who holds what its record was granted, so every rule
//! against escalation holds for it too.

use std::pin::Pin;

use mortise_identity::{Caller, Error, ErrorKind, Result, Tenant, Visitor, directory, plugins};
use mortise_model::permission::{USERS_READ, USERS_WRITE};
use mortise_model::{
    Group, GroupId, IdentityState, InstanceId, JsonObject, Listing, Subject, Timestamp, UserId, UserQuery,
};
use mortise_sandbox::ManagementRequest;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{Admin, MembershipTerms, UserFields};

/// A listener is not told of its own changes, but two can set each other off without end.
const MAX_CHAIN: u8 = 8;

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
enum Operation {
    GetUser { user: UserId },
    FindUser { login: String },
    FindLinkedUser { instance: InstanceId, subject: String },
    ListUsers(Box<UserQuery>),
    ListLinks { user: UserId },
    GetGroup { group: GroupId },
    ListGroups(Listing),
    ListMembers { group: GroupId, cursor: Option<String> },
    CreateUser(Box<UserFields>),
    ChangeUser { user: UserId, patch: JsonObject },
    EndSessions { user: UserId },
    CreateGroup(Box<Group>),
    ChangeGroup { group: GroupId, patch: JsonObject },
    DeleteGroup { group: GroupId },
    AddMember { group: GroupId, user: UserId, expires_at: Option<Timestamp> },
    RemoveMember { group: GroupId, user: UserId },
}

impl Operation {
    fn parse(request: &ManagementRequest) -> serde_json::Result<Self> {
        let mut tagged = JsonObject::new();
        tagged.insert(request.operation.clone(), serde_json::from_str(&request.arguments)?);
        serde_json::from_value(Value::Object(tagged))
    }

    fn is_change(&self) -> bool {
        match self {
            Self::GetUser { .. }
            | Self::FindUser { .. }
            | Self::FindLinkedUser { .. }
            | Self::ListUsers(_)
            | Self::ListLinks { .. }
            | Self::GetGroup { .. }
            | Self::ListGroups(_)
            | Self::ListMembers { .. } => false,
            Self::CreateUser(_)
            | Self::ChangeUser { .. }
            | Self::EndSessions { .. }
            | Self::CreateGroup(_)
            | Self::ChangeGroup { .. }
            | Self::DeleteGroup { .. }
            | Self::AddMember { .. }
            | Self::RemoveMember { .. } => true,
        }
    }
}

/// Serves the capability `users`.
pub fn manage(tenant: Tenant, request: ManagementRequest) -> Pin<Box<dyn Future<Output = Result<Value>> + Send>> {
    // The checks of a change ask hooks, which must not make further changes.
    Box::pin(plugins::dry_run(serve(tenant, request)))
}

async fn serve(tenant: Tenant, request: ManagementRequest) -> Result<Value> {
    let operation = Operation::parse(&request)
        .map_err(|error| ErrorKind::InvalidRequest.because(format!("The operation is not valid: {error}")))?;

    // An earlier operation of the same call may have changed a group.
    let tenant = tenant.reloaded().await?;
    let caller = Caller {
        subject: Subject::plugin(&request.scope),
        client: None,
        person: None,
        rights: tenant.setup.rights_of_grants(&request.permissions),
        visitor: Visitor::default(),
        chain: request.chain,
    };
    caller.require(if operation.is_change() { USERS_WRITE } else { USERS_READ })?;

    if request.is_dry_run && operation.is_change() {
        if matches!(operation, Operation::CreateUser(_) | Operation::CreateGroup(_)) {
            return Err(ErrorKind::Forbidden.because("No user or group is created in a dry run."));
        }
        return Ok(Value::Null);
    }
    if operation.is_change() && request.chain > MAX_CHAIN {
        let text = format!("Listeners have answered each other's changes {MAX_CHAIN} times in a row, as in a loop.");
        return Err(ErrorKind::Conflict.because(text));
    }
    let admin = Admin::new(tenant, caller);
    Box::pin(perform(&admin, operation)).await
}

async fn perform(admin: &Admin, operation: Operation) -> Result<Value> {
    match operation {
        Operation::GetUser { user } => to_json(admin.get_user(&user).await?),
        Operation::FindUser { login } => {
            let user = match admin.find_member_to_add(&login).await {
                Err(error) if error.kind == ErrorKind::InvalidRequest => return Err(Error::not_found("user")),
                found => found?,
            };
            to_json(admin.get_user(&user).await?)
        }
        Operation::FindLinkedUser { instance, subject } => {
            let identity = admin.tenant.read().identity_by_subject(&instance, &subject).await?;
            let identity = identity.ok_or_else(|| Error::not_found("user"))?;
            to_json(admin.get_user(&identity.user_id).await?)
        }
        Operation::ListUsers(query) => to_json(admin.search_users(&query).await?),
        Operation::ListLinks { user } => links_of(&admin.tenant, &user).await,
        Operation::GetGroup { group } => to_json(admin.get_group(&group)?),
        Operation::ListGroups(listing) => to_json(admin.list_groups(&listing)?),
        Operation::ListMembers { group, cursor } => {
            let listing = Listing { cursor: cursor.unwrap_or_default(), ..Listing::default() };
            to_json(admin.list_members(&group, &listing).await?)
        }
        Operation::CreateUser(fields) => {
            let created = to_json(Box::pin(admin.create_user(*fields)).await?)?;
            // The rest would show what hooks have added to a plugin that may not read users.
            Ok(created["id"].clone())
        }
        // Its result would show the user to a plugin that may not read them.
        Operation::ChangeUser { user, patch } => Box::pin(admin.change_user(&user, patch)).await.map(|_| Value::Null),
        Operation::EndSessions { user } => admin.end_sessions(&user, None).await.map(|_| Value::Null),
        Operation::CreateGroup(group) => to_json(admin.create_group(*group).await?),
        Operation::ChangeGroup { group, patch } => admin.change_group(&group, patch).await.map(|_| Value::Null),
        Operation::DeleteGroup { group } => admin.delete_group(&group).await.map(|()| Value::Null),
        Operation::AddMember { group, user, expires_at } => {
            Box::pin(admin.put_member(&group, &user, MembershipTerms { expires_at })).await.map(|()| Value::Null)
        }
        Operation::RemoveMember { group, user } => admin.remove_member(&group, &user).await.map(|()| Value::Null),
    }
}

/// Credentials and the vault's tokens are no part of a link.
async fn links_of(tenant: &Tenant, user: &UserId) -> Result<Value> {
    let account = directory::account(tenant, user).await?;
    let mut links = Vec::new();
    for identity in &account.identities {
        let instance = tenant.setup.instances.get(identity.instance.as_str());
        links.push(json!({
            "instance": identity.instance,
            "authority": identity.authority,
            "subject": identity.subject,
            "usable": identity.state == IdentityState::Valid && !identity.is_gone(),
            "sync": instance.is_some_and(|instance| instance.enabled && instance.sync),
            "profile": identity.profile,
        }));
    }
    Ok(Value::Array(links))
}

fn to_json(value: impl Serialize) -> Result<Value> {
    serde_json::to_value(value).map_err(Error::internal)
}
