//! An import is planned in full, and then written in one transaction. Nothing is hashed, so it is quick.

use std::collections::{BTreeMap, HashMap};

use mortise_model::{Identity, IdentityState, Invalid, Profile, Role, Timestamp, User};
use mortise_sandbox::Interface;
use mortise_store::ImportedUser;

use super::names::{Standing, TakenNames};
use super::record::{Link, Origin, Record};
use super::{Entry, LeftOut, UserFile, leave_out};
use crate::crypto::new_id;
use crate::passwords::PASSWORD;
use crate::setup::ActiveInstance;
use crate::{Caller, Result, Tenant};

const USERS_PER_STEP: usize = 10_000;

/// From names in the file to names here. An empty one leaves the thing out.
#[derive(Default)]
pub struct Renames {
    pub roles: BTreeMap<String, String>,
    pub instances: BTreeMap<String, String>,
}

/// What an import would do.
pub struct ImportPlan {
    users: Vec<ImportedUser>,
    /// How many of the file's users exist already. They stay as they are.
    pub present: usize,
    /// Each bad row's place, and what is wrong with it.
    pub invalid: Vec<(String, Invalid)>,
    pub left_out: LeftOut,
}

impl ImportPlan {
    pub fn new_users(&self) -> usize {
        self.users.len()
    }

    pub fn new_admins(&self) -> usize {
        self.users.iter().filter(|user| user.roles.iter().any(|role| role == Role::ADMIN)).count()
    }
}

struct Planner<'a> {
    tenant: &'a Tenant,
    renames: &'a Renames,
    instances: HashMap<String, ActiveInstance>,
    password_instance: Option<ActiveInstance>,
    taken: TakenNames,
}

impl Tenant {
    /// Checks every row, against the others and against the tenant. It writes nothing.
    pub async fn plan_import(&self, file: UserFile, renames: &Renames) -> Result<ImportPlan> {
        let instances: HashMap<String, ActiveInstance> =
            self.active_instances().await.into_iter().map(|instance| (instance.id.clone(), instance)).collect();
        self.setup.check_roles_exist("--map-role", renames.roles.values().filter(|role| !role.is_empty()))?;
        if let Some(unknown) = renames.instances.values().find(|id| !id.is_empty() && !instances.contains_key(*id)) {
            return Err(
                Invalid::new("--map-instance", format!("names {unknown:?}, which is no enabled instance")).into()
            );
        }
        let taken = TakenNames::load(&mut self.core.store.read_snapshot(self.id()).await?).await?;
        let password_instance = match self.password_instance().await {
            Ok(instance) => Some(instance),
            Err(error) if error.is_transient() => return Err(error),
            Err(_) => None,
        };
        let mut planner = Planner { tenant: self, renames, instances, password_instance, taken };

        let mut plan = ImportPlan { users: Vec::new(), present: 0, invalid: Vec::new(), left_out: file.left_out };
        let mut accepted: Vec<(Record, User)> = Vec::new();
        for Entry { place, record } in file.entries {
            let blank = self.blank_user()?;
            match record.and_then(|record| planner.check(record, blank, &place)) {
                Ok((_, _, Standing::Present)) => plan.present += 1,
                Ok((record, user, Standing::New)) => {
                    for what in &record.left_out {
                        leave_out(&mut plan.left_out, what, &place);
                    }
                    accepted.push((record, user));
                }
                Err(invalid) => plan.invalid.push((place, invalid)),
            }
        }
        // Rows that arrive in the order of their indexes are written in half the time.
        accepted.sort_by(|(_, a), (_, b)| a.id.cmp(&b.id));
        for (record, user) in accepted {
            plan.users.push(planner.prepare(record, user)?);
        }
        Ok(plan)
    }

    /// Creates all of a plan's new users, or none. `progress` hears how many are written so far.
    pub async fn import_users(
        &self,
        caller: &Caller,
        plan: &ImportPlan,
        mut progress: impl FnMut(usize),
    ) -> Result<()> {
        caller.require_admin()?;
        if plan.users.is_empty() {
            return Ok(());
        }
        let (mut tx, mut written) = (self.write().await?, 0_usize);
        for users in plan.users.chunks(USERS_PER_STEP) {
            tx.insert_users(users).await?;
            written += users.len();
            progress(written);
        }
        let event = self.act("user.bulk_imported", caller);
        tx.record(event.with("users", written).with("admins", plan.new_admins()));
        Ok(tx.commit().await?)
    }
}

impl Planner<'_> {
    fn check(&mut self, mut record: Record, blank: User, place: &str) -> Result<(Record, User, Standing), Invalid> {
        self.settle_roles(&mut record)?;
        self.settle_links(&mut record)?;
        let has_place = record.password_hash.is_none() || self.password_instance.is_some();
        Invalid::unless(has_place, "password_hash", "cannot be set, since no enabled instance keeps passwords")?;
        let user = record.user(blank.id, blank.created_at)?;
        let standing = self.taken.claim(&record, place)?;
        Ok((record, user, standing))
    }

    fn settle_roles(&self, record: &mut Record) -> Result<(), Invalid> {
        let mut roles = vec![self.tenant.settings().registration.default_role.clone()];
        for given in &record.roles {
            let role = self.renames.roles.get(given).unwrap_or(given);
            if self.tenant.setup.roles.contains_key(role) {
                roles.push(role.clone());
            } else if role.is_empty() {
                record.left_out.push(format!("the role {given:?}, as you asked"));
            } else if record.origin == Origin::Mortise {
                return Err(Invalid::new("roles", format!("names {}", missing("role", given))));
            } else {
                record.left_out.push(missing("role", given));
            }
        }
        roles.sort();
        roles.dedup();
        record.roles = roles;
        Ok(())
    }

    fn settle_links(&self, record: &mut Record) -> Result<(), Invalid> {
        let mut unknown = None;
        for link in std::mem::take(&mut record.links) {
            let instance = self.renames.instances.get(&link.instance).unwrap_or(&link.instance).clone();
            if instance.is_empty() {
                record.left_out.push(format!("links to {:?}, as you asked", link.instance));
            } else if !self.instances.contains_key(&instance) && self.tenant.setup.instances.contains_key(&instance) {
                // Without the link, a password would let the user in whatever their provider says.
                let problem = format!("names the instance {instance:?}, which is disabled or cannot run");
                return Err(Invalid::new("identities", problem));
            } else if !self.instances.contains_key(&instance) {
                record.left_out.push(format!("links to {}", missing("instance", &instance)));
                unknown = Some(instance);
            } else if !record.links.iter().any(|kept| kept.instance == instance && kept.subject == link.subject) {
                record.links.push(Link { instance, ..link });
            }
        }
        // A second run adds nothing to a user who is present, so one with no way in must not be imported by oversight.
        let has_no_way_in = record.links.is_empty() && record.password_hash.is_none();
        match unknown {
            Some(instance) if has_no_way_in || record.origin == Origin::Mortise => {
                Err(Invalid::new("identities", format!("names {}", missing("instance", &instance))))
            }
            _ => Ok(()),
        }
    }

    fn prepare(&self, record: Record, user: User) -> Result<ImportedUser> {
        let (mut identities, now) = (Vec::new(), self.tenant.now());
        if let (Some(hash), Some(instance)) = (&record.password_hash, &self.password_instance) {
            let identity = identity_at(instance, &user, new_id(now)?, false, now)?;
            let sealed = self.tenant.seal_credential(&identity.id, PASSWORD, "", 0, hash)?.sealed;
            identities.push((identity, Some(sealed)));
        }
        for link in record.links {
            if let Some(instance) = self.instances.get(&link.instance) {
                identities.push((identity_at(instance, &user, link.subject, link.blocked, now)?, None));
            }
        }
        Ok(ImportedUser { user, roles: record.roles, identities })
    }
}

fn missing(kind: &str, name: &str) -> String {
    format!("the {kind} {name:?}, which is not here (add it, or map it with --{kind} OLD=NEW)")
}

fn identity_at(
    instance: &ActiveInstance,
    user: &User,
    subject: String,
    blocked: bool,
    now: Timestamp,
) -> Result<Identity> {
    Ok(Identity {
        id: new_id(now)?,
        user_id: user.id.clone(),
        instance: instance.id.clone(),
        subject,
        authority: instance.authority(),
        state: if blocked { IdentityState::Blocked } else { IdentityState::Valid },
        confirms: instance.switches().second_factor,
        revalidated: instance.runner.plugin.exports(Interface::Revalidation),
        profile: Profile::default(),
        created_at: now,
        last_used_at: None,
    })
}
