//! Turns a record into a user of the tenant, with its roles and its instances.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use mortise_identity::crypto::new_id;
use mortise_identity::directory::bans;
use mortise_identity::directory::passwords::{self, PASSWORD};
use mortise_identity::setup::ActiveInstance;
use mortise_identity::{Result, Tenant, directory, plugins};
use mortise_model::{
    Identity, IdentityId, IdentityState, InstanceId, Invalid, Membership, MembershipSource, Profile, RoleId, Timestamp,
    User, UserId,
};
use mortise_sandbox::Interface;
use mortise_store::{ImportedUser, StoredCredential};
use serde_json::{Value, json};

use super::definitions::{Additions, group_spelt};
use super::record::{GivenMembership, Link, Record, Source};

/// A file's name for the instance that gets the keys of authenticator apps, and the id of such a credential.
const TOTP: &str = "totp";

/// What is stored for a user after their own rows.
pub(super) struct Extras {
    pub(super) user: UserId,
    /// A credential that a plugin keeps, with its identity.
    pub(super) factor: Option<(IdentityId, StoredCredential)>,
    /// The identity whose password is temporary, and its expiry.
    pub(super) temporary_password: Option<(IdentityId, Timestamp)>,
    pub(super) memberships: Vec<Membership>,
}

/// Maps names in the file to names in the tenant. What maps to an empty name is left out.
#[derive(Default)]
pub struct Renames {
    pub roles: BTreeMap<String, String>,
    pub instances: BTreeMap<String, String>,
}

pub(super) struct Resolver<'a> {
    pub(super) tenant: &'a Tenant,
    renames: &'a Renames,
    pub(super) additions: Additions,
    /// Whether a Keycloak user joins stored groups, instead of only having their names.
    joins_realm_groups: bool,
    bans: HashSet<String>,
    /// The instances that are enabled and can run.
    instances: HashMap<InstanceId, ActiveInstance>,
    password_instance: Option<ActiveInstance>,
}

/// A row that is valid by itself. Its names may still be someone else's.
pub(super) struct ResolvedRow {
    pub(super) record: Record,
    pub(super) user: User,
    pub(super) roles: Vec<RoleId>,
    pub(super) memberships: Vec<Membership>,
}

impl<'a> Resolver<'a> {
    /// `additions` is None for an import that creates only users.
    pub(super) async fn new(tenant: &'a Tenant, renames: &'a Renames, additions: Option<Additions>) -> Result<Self> {
        let active = plugins::active_instances(tenant).await;
        let instances: HashMap<_, _> = active.into_iter().map(|instance| (instance.id.clone(), instance)).collect();
        check_renames(tenant, renames, &instances)?;

        let password_instance = match plugins::password_instance(tenant).await {
            Ok(instance) => Some(instance),
            Err(error) if error.is_transient() => return Err(error),
            Err(_) => None,
        };
        let stored_bans = tenant.read().bans().await?;
        let bans = stored_bans.into_iter().map(|ban| ban.id).collect();
        let joins_realm_groups = additions.is_some();
        let additions = additions.unwrap_or_else(|| Additions::none(tenant));
        Ok(Self { tenant, renames, additions, joins_realm_groups, bans, instances, password_instance })
    }

    /// The inner error is the row's fault. A record gets the same verdict and the same names each time.
    pub(super) fn resolve(&self, record: Result<Record, Invalid>) -> Result<Result<ResolvedRow, Invalid>> {
        let blank = directory::blank_user(self.tenant)?;
        Ok(record.and_then(|record| self.resolve_record(record, blank)))
    }

    /// `blank` gives the id and the time of a user whose record has none.
    fn resolve_record(&self, mut record: Record, blank: User) -> Result<ResolvedRow, Invalid> {
        let roles = self.resolve_roles(&mut record)?;
        if self.joins_realm_groups && record.source == Source::Keycloak {
            self.join_realm_groups(&mut record);
        }
        let memberships = self.resolve_memberships(&record)?;
        self.resolve_links(&mut record)?;
        self.refuse_banned(&record)?;
        let is_managed = record
            .links
            .iter()
            .any(|link| self.instances.get(link.instance.as_str()).is_some_and(|instance| instance.managed));
        if is_managed && record.password_hash.take().is_some() {
            record.left_out.push("the password, since a provider manages the account".to_owned());
        }
        if record.totp_key.is_some() && self.totp_instance().is_none() {
            record.totp_key = None;
            record.left_out.push(format!("second factors for {}", missing("instance", TOTP)));
        }
        if record.password_hash.is_some() && self.password_instance.is_none() {
            return Err(Invalid::new("password_hash", "cannot be set, since no enabled instance keeps passwords"));
        }

        self.resolve_attributes(&mut record)?;
        let user = record.user(blank.id, blank.created_at)?;
        for group in user.groups().filter_map(|name| self.additions.setup.group_named(name)) {
            if memberships.iter().all(|membership| membership.group != group.id) {
                record.left_out.push(format!(
                    "membership of the group {:?}, since `groups` only fills an attribute (use `group_memberships`, or \
                     --create-missing for a realm)",
                    group.name
                ));
            }
        }
        Ok(ResolvedRow { record, user, roles, memberships })
    }

    fn refuse_banned(&self, record: &Record) -> Result<(), Invalid> {
        if self.bans.is_empty() {
            return Ok(());
        }
        for link in &record.links {
            if self.bans.contains(&bans::id_of(self.tenant, &InstanceId::from(link.instance.as_str()), &link.subject)) {
                let problem = format!("names someone who is banned at {:?} (an admin can lift the ban)", link.instance);
                return Err(Invalid::new("identities", problem));
            }
        }
        Ok(())
    }

    /// Turns the names in the attribute `groups` into memberships. A name without a stored group stays there.
    fn join_realm_groups(&self, record: &mut Record) {
        let Some(Value::Array(names)) = record.attributes.remove(User::GROUPS) else { return };
        let mut others = Vec::new();
        for name in names.iter().filter_map(Value::as_str) {
            match group_spelt(&self.additions.setup, name) {
                Some(_) => record.memberships.push(GivenMembership { group: name.to_owned(), expires_at: None }),
                None => others.push(name),
            }
        }
        if !others.is_empty() {
            record.attributes.insert(User::GROUPS.to_owned(), Value::from(others));
        }
    }

    /// One for each group. Of two for the same group, the one that lasts longer counts.
    fn resolve_memberships(&self, record: &Record) -> Result<Vec<Membership>, Invalid> {
        let mut memberships = Vec::new();
        for given in &record.memberships {
            let Some(group) = group_spelt(&self.additions.setup, &given.group) else {
                let problem =
                    format!("names the group {:?}, which is not here (add it, or give --create-missing)", given.group);
                return Err(Invalid::new("group_memberships", problem));
            };
            let source = MembershipSource::Import;
            memberships.push(Membership { group: group.id.clone(), source, expires_at: given.expires_at });
        }

        memberships.retain(|membership| !membership.is_expired(self.tenant.now()));
        memberships
            .sort_by_key(|one| (one.group.clone(), Reverse(one.expires_at.map_or(i64::MAX, Timestamp::as_millis))));
        memberships.dedup_by(|later, first| later.group == first.group);
        Ok(memberships)
    }

    /// Whether these make someone an admin, once the import's roles and groups exist.
    pub(super) fn gives_admin(&self, roles: &[RoleId], memberships: &[Membership]) -> bool {
        let setup = &self.additions.setup;
        setup.gives_admin(roles)
            || setup.groups_through(memberships).iter().any(|group| setup.gives_admin(&group.roles))
    }

    /// Gives each typed attribute its type, since a cell holds only text. A standard claim that does not fit is left
    /// out, because other systems are less strict about them.
    fn resolve_attributes(&self, record: &mut Record) -> Result<(), Invalid> {
        if record.attributes.is_empty() {
            return Ok(());
        }
        let settings = self.tenant.settings();
        for attribute in settings.typed_attributes() {
            let Some(value) = record.attributes.get_mut(&attribute.name) else { continue };
            if let Some(typed) = value.as_str().map(|text| attribute.kind().read(text)) {
                *value = typed;
            }
            match attribute.check_value(value) {
                Err(invalid) if !value.is_null() && settings.declared_attribute(&attribute.name).is_some() => {
                    return Err(invalid);
                }
                Err(invalid) => {
                    record.attributes.remove(&attribute.name);
                    record.left_out.push(format!("a `{}`, which {}", attribute.name, invalid.problem));
                }
                Ok(()) => {}
            }
        }
        Ok(())
    }

    /// The tenant's default role and the record's roles, renamed. Notes in the record which are left out.
    fn resolve_roles(&self, record: &mut Record) -> Result<Vec<RoleId>, Invalid> {
        let mut roles = vec![self.tenant.settings().registration.default_role.clone()];
        for given in &record.roles {
            let role = self.renames.roles.get(given).unwrap_or(given);
            if self.additions.setup.roles.contains(role) {
                roles.push(RoleId::from(role.as_str()));
            } else if role.is_empty() {
                record.left_out.push(format!("the role {given:?}, as you asked"));
            } else if record.source == Source::Mortise {
                return Err(Invalid::new("roles", format!("names {}", missing("role", given))));
            } else {
                record.left_out.push(missing("role", given));
            }
        }

        roles.sort();
        roles.dedup();
        Ok(roles)
    }

    /// Renames the instances of the record's links, and keeps only the links to active instances.
    fn resolve_links(&self, record: &mut Record) -> Result<(), Invalid> {
        let mut unknown_instance = None;
        for link in std::mem::take(&mut record.links) {
            let instance = self.renames.instances.get(&link.instance).unwrap_or(&link.instance).clone();
            if instance.is_empty() {
                record.left_out.push(format!("links to {:?}, as you asked", link.instance));
            } else if self.instances.contains_key(instance.as_str()) {
                let is_duplicate =
                    record.links.iter().any(|kept| kept.instance == instance && kept.subject == link.subject);
                if !is_duplicate {
                    record.links.push(Link { instance, ..link });
                }
            } else if self.tenant.setup.instances.contains(&instance) {
                // Without the link, a password would let the user in whatever their provider says.
                let problem = format!("names the instance {instance:?}, which is disabled or cannot run");
                return Err(Invalid::new("identities", problem));
            } else {
                record.left_out.push(format!("links to {}", missing("instance", &instance)));
                unknown_instance = Some(instance);
            }
        }

        // A user must not lose their only way to sign in here.
        let cannot_sign_in = record.links.is_empty() && record.password_hash.is_none();
        if let Some(instance) = unknown_instance
            && (cannot_sign_in || record.source == Source::Mortise)
        {
            return Err(Invalid::new("identities", format!("names {}", missing("instance", &instance))));
        }
        Ok(())
    }

    /// Where the keys of authenticator apps go. Any other kind of instance would never be asked for a code.
    pub(super) fn totp_instance(&self) -> Option<&ActiveInstance> {
        let id = self.renames.instances.get(TOTP).map_or(TOTP, String::as_str);
        self.instances.get(id).filter(|instance| instance.switches().second_factor)
    }

    /// Lets records link to an instance that is disabled, or not stored yet.
    pub(super) fn add_instance(&mut self, instance: ActiveInstance) {
        self.instances.insert(instance.id.clone(), instance);
    }

    pub(super) fn instance(&self, id: &InstanceId) -> Option<&ActiveInstance> {
        self.instances.get(id)
    }

    pub(super) fn password_instance(&self) -> Option<&ActiveInstance> {
        self.password_instance.as_ref()
    }

    pub(super) fn tenant(&self) -> &'a Tenant {
        self.tenant
    }

    /// Gives the row its identities, and seals its password hash and its second factor.
    pub(super) fn imported_user(&self, row: ResolvedRow) -> Result<(ImportedUser, Extras)> {
        let ResolvedRow { record, user, roles, memberships } = row;
        let now = self.tenant.now();
        let mut identities = Vec::new();

        let mut temporary_password = None;
        if let Some(hash) = &record.password_hash
            && let Some(instance) = &self.password_instance
        {
            let identity = new_identity(instance, &user, new_id(now)?, IdentityState::Valid, now)?;
            let credential = passwords::seal_credential(self.tenant, &identity.id, PASSWORD, "", 0, hash)?;
            temporary_password = record.temporary_password_until.map(|until| (identity.id.clone(), until));
            identities.push((identity, Some(credential.sealed)));
        }

        let mut factor = None;
        if let Some(key) = record.totp_key
            && let Some(instance) = self.totp_instance()
        {
            let identity = new_identity(instance, &user, new_id(now)?, IdentityState::Valid, now)?;
            let data = json!({ "key": key }).to_string().into_bytes();
            let credential =
                passwords::seal_credential(self.tenant, &identity.id, TOTP, "Authenticator app", 0, &data)?;
            factor = Some((identity.id.clone(), credential));
            identities.push((identity, None));
        }

        for link in record.links {
            if let Some(instance) = self.instances.get(link.instance.as_str()) {
                let state = if link.blocked { IdentityState::Blocked } else { IdentityState::Valid };
                identities.push((new_identity(instance, &user, link.subject, state, now)?, None));
            }
        }
        let extras = Extras { user: user.id.clone(), factor, temporary_password, memberships };
        Ok((ImportedUser { user, roles, identities }, extras))
    }
}

fn check_renames(
    tenant: &Tenant,
    renames: &Renames,
    instances: &HashMap<InstanceId, ActiveInstance>,
) -> Result<(), Invalid> {
    let roles: Vec<RoleId> =
        renames.roles.values().filter(|role| !role.is_empty()).map(|role| RoleId::from(role.as_str())).collect();
    tenant.setup.check_roles_exist("--map-role", &roles)?;

    for id in renames.instances.values() {
        if !id.is_empty() && !instances.contains_key(id.as_str()) {
            return Err(Invalid::new("--map-instance", format!("names {id:?}, which is no enabled instance")));
        }
    }
    Ok(())
}

pub(super) fn missing(kind: &str, name: &str) -> String {
    format!("the {kind} {name:?}, which is not here (add it, or map it with --map-{kind} OLD=NEW)")
}

fn new_identity(
    instance: &ActiveInstance,
    user: &User,
    subject: String,
    state: IdentityState,
    now: Timestamp,
) -> Result<Identity> {
    Ok(Identity {
        id: new_id(now)?,
        user_id: user.id.clone(),
        instance: instance.id.clone(),
        subject,
        authority: instance.authority(),
        state,
        confirms: instance.switches().second_factor,
        revalidated: instance.runner.plugin.exports(Interface::Revalidation),
        profile: Profile::default(),
        provisioned: None,
        created_at: now,
        last_used_at: None,
    })
}
