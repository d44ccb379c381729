//! Moves a whole installation in: instances, users with their provider tokens, and clients.
//!
//! Users pass the checks of any import. Unlike a file's, they are written with all the rest in one transaction. What
//! is here already, by its id, stays as it is, unless the operator renames a user.

mod write;

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use mortise_identity::crypto::{new_id, random_token};
use mortise_identity::hashing::PasswordHash;
use mortise_identity::setup::{ActiveInstance, ClientRecord, ClientSecret, Defined, InstanceRecord};
use mortise_identity::{Result, plugins};
use mortise_model::{Client, IdentityId, Instance, InstanceId, Invalid, Profile, RoleId, Secret, UserId};
use mortise_sandbox::contract::ProviderTokens;
use mortise_store::ImportedUser;

use super::InvalidRows;
use super::names::{NameDigests, TakenNames};
use super::record::{Link, Record};
use super::resolve::{Renames, ResolvedRow, Resolver};
use super::spool::Offset;
use crate::Admin;
use crate::clients::UNKNOWN_SECRET;

const WAS_DELETED: &str = "Its id was that of a user or a client here, and no id is given twice. Create it anew.";
const INSTANCE_WAS_DELETED: &str = "It has moved before and was deleted since, so it stays behind with its links.";

/// What another server holds, in Mortise's terms.
#[derive(Default)]
pub struct Installation {
    pub instances: Vec<Instance>,
    pub users: Vec<MovingUser>,
    pub clients: Vec<MovingClient>,
    /// What its reader has found already.
    pub notes: Notes,
}

#[derive(Default)]
pub struct MovingUser {
    pub id: UserId,
    pub username: String,
    /// Set if the operator has chosen `username`. A user who has moved under this name already is then renamed.
    pub old_username: Option<String>,
    pub email: Option<String>,
    pub display_name: Option<String>,
    pub password_hash: Option<PasswordHash>,
    pub is_admin: bool,
    pub links: Vec<MovingLink>,
}

pub struct MovingLink {
    pub instance: InstanceId,
    pub subject: String,
    pub blocked: bool,
    pub profile: Profile,
    pub tokens: Option<ProviderTokens>,
}

pub struct MovingClient {
    pub client: Client,
    /// The first characters and the hash of each secret.
    pub secrets: Vec<(String, PasswordHash)>,
}

/// What does not move as it is, and what to do about it. Each has all the things that it applies to.
#[derive(Default)]
pub struct Notes(pub BTreeMap<String, Vec<String>>);

impl Notes {
    pub fn add(&mut self, advice: impl Into<String>, place: &str) {
        self.0.entry(advice.into()).or_default().push(place.to_owned());
    }

    fn forget(&mut self, place: &str) {
        self.0.retain(|_, places| {
            places.retain(|noted| noted != place);
            !places.is_empty()
        });
    }
}

/// What a report calls an instance, a user or a client. The name is quoted, since anyone may have chosen it.
pub fn place_of(kind: &str, name: &str, id: &str) -> String {
    format!("{kind} {name:?} ({})", id.escape_debug())
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub new: usize,
    pub present: usize,
}

#[derive(Default)]
pub struct MoveReport {
    pub instances: Tally,
    pub users: Tally,
    pub clients: Tally,
    /// Of the new users.
    pub passwords: usize,
    pub links: usize,
    pub provider_tokens: usize,
    /// The new users who get the role `admin`.
    pub admins: Vec<String>,
    pub invalid: InvalidRows,
    pub notes: Notes,
}

/// What a move would write. It leaves out what is invalid.
#[derive(Default)]
pub struct MovePlan {
    pub report: MoveReport,
    instances: Vec<ActiveInstance>,
    /// One for each instance that moves, or that is here already.
    markers: Vec<String>,
    users: Vec<ImportedUser>,
    /// The new usernames of users who are here already.
    new_usernames: Vec<(UserId, String)>,
    tokens: Vec<(IdentityId, ActiveInstance, ProviderTokens)>,
    clients: Vec<ClientRecord>,
}

impl Admin {
    /// Checks an installation against the tenant. It writes nothing.
    pub async fn plan_move(&self, installation: Installation) -> Result<MovePlan> {
        self.require_plugin_editor()?;
        let Installation { instances, users, clients, notes } = installation;
        let renames = Renames::default();
        let mut resolver = Resolver::new(self.tenant(), &renames, None).await?;
        let mut plan = MovePlan { report: MoveReport { notes, ..MoveReport::default() }, ..MovePlan::default() };

        for instance in instances {
            let place = place_of("instance", instance.display_name(), instance.id.as_str());
            // Claimed like a subject. No user or client can have an id with a slash.
            let marker = format!("moved-instance/{}", instance.id);
            if self.tenant().setup.instances.contains(instance.id.as_str()) {
                // The notes are about the old configuration, which is not used.
                plan.report.notes.forget(&place);
            } else if self.tenant().read().is_subject_claimed(&marker).await? {
                plan.report.notes.forget(&place);
                plan.report.notes.add(INSTANCE_WAS_DELETED, &place);
                continue;
            }
            match self.plan_instance(&mut plan, instance).await {
                Ok(active) => {
                    resolver.add_instance(active);
                    plan.markers.push(marker);
                }
                Err(invalid) => plan.report.invalid.add(place, invalid),
            }
        }
        plan.add_users(&resolver, users).await?;
        for client in clients {
            self.plan_client(&mut plan, client).await?;
        }
        Ok(plan)
    }

    /// A disabled instance takes its links too, so that they work once it is enabled.
    async fn plan_instance(&self, plan: &mut MovePlan, instance: Instance) -> Result<ActiveInstance, Invalid> {
        let tenant = self.tenant();
        let stored = tenant.setup.instances.get(instance.id.as_str());
        let record = match stored {
            Some(record) => record.clone(),
            None => {
                instance.check()?;
                Arc::new(Defined::unstored(self.new_record::<InstanceRecord>(instance), tenant.now()))
            }
        };
        let active = plugins::activate(tenant, &record).await.map_err(|cause| {
            let Invalid { field, problem } =
                cause.mistake().unwrap_or_else(|| Invalid::new("plugin", format!("cannot run: {cause}")));
            Invalid::new(field, format!("{problem} (first add a working instance with this id, which gets its links)"))
        })?;

        if stored.is_some() {
            plan.report.instances.present += 1;
        } else {
            plan.report.instances.new += 1;
            plan.instances.push(active.clone());
        }
        Ok(active)
    }

    async fn plan_client(&self, plan: &mut MovePlan, moving: MovingClient) -> Result<()> {
        let tenant = self.tenant();
        let MovingClient { client, secrets } = moving;
        let place = place_of("client", client.display_name(), client.id.as_str());
        if tenant.setup.clients.contains(client.id.as_str()) {
            plan.report.clients.present += 1;
            plan.report.notes.forget(&place);
            return Ok(());
        }
        if !tenant.read().subjects_among(&[client.id.to_string()]).await?.is_empty() {
            plan.report.notes.add(WAS_DELETED, &place);
            return Ok(());
        }
        if let Some(user) = &client.acts_as
            && plan.users.iter().all(|imported| imported.user.id != *user)
            && tenant.read().subjects_among(&[user.to_string()]).await?.iter().all(|(_, owner)| owner.is_none())
        {
            let problem = format!("names the user {user}, who does not move (mend that first)");
            plan.report.invalid.add(place, Invalid::new("acts_as", problem));
            return Ok(());
        }

        let now = tenant.now();
        let mut record = ClientRecord::new(client, self.caller().network_access(), Some(now));
        for (prefix, hash) in secrets {
            // People tell secrets apart by their first characters, which an app's screens take from the id.
            let id = format!("{prefix}.{}", new_id::<String>(now)?);
            record.secrets.push(ClientSecret::imported(id, prefix, hash, now));
        }
        if !record.public && record.secrets.is_empty() {
            // A client must have one. Nobody learns this one.
            record.secrets.push(ClientSecret::new(
                UNKNOWN_SECRET.to_owned(),
                &Secret::from(random_token()?),
                Some(now),
            ));
            plan.report.notes.add("It needs a secret and has none that works. Add one in the console.", &place);
        }

        match self.check_moving_client(&record) {
            Ok(()) => {
                plan.report.clients.new += 1;
                plan.clients.push(record);
            }
            Err(Invalid { field, problem }) => {
                let problem = format!("{problem} (mend it in the old server, or create the client here afterwards)");
                plan.report.invalid.add(place, Invalid::new(field, problem));
            }
        }
        Ok(())
    }

    fn check_moving_client(&self, record: &ClientRecord) -> Result<(), Invalid> {
        record.check()?;
        record.check_added_redirects(&Client::default())?;
        self.tenant().setup.check_roles_exist("roles", &record.roles)?;
        self.tenant().settings().keys.check_client(record)
    }
}

impl MovingUser {
    pub fn place(&self) -> String {
        place_of("user", &self.username, self.id.as_str())
    }

    /// Without the links to instances that do not move.
    fn record(&self, resolver: &Resolver<'_>) -> Record {
        let mut record = Record {
            id: Some(self.id.to_string()),
            username: Some(self.username.clone()),
            email: self.email.clone(),
            display_name: self.display_name.clone(),
            password_hash: self.password_hash.clone(),
            ..Record::default()
        };
        if self.is_admin {
            record.roles.push(RoleId::admin().to_string());
        }
        for link in &self.links {
            let instance = link.instance.to_string();
            if resolver.instance(&link.instance).is_some() {
                record.links.push(Link { instance, subject: link.subject.clone(), blocked: link.blocked });
            } else {
                record.left_out.push(format!("the link to {instance:?}, since that instance does not move"));
            }
        }
        record
    }
}

impl MovePlan {
    async fn add_users(&mut self, resolver: &Resolver<'_>, users: Vec<MovingUser>) -> Result<()> {
        let records: Vec<Record> = users.iter().map(|user| user.record(resolver)).collect();
        let places: Vec<String> = users.iter().map(MovingUser::place).collect();
        let all: Vec<&Record> = records.iter().collect();
        let mut taken = TakenNames::load(&mut resolver.tenant().read(), &all).await?;
        let mut digests = NameDigests::default();
        for record in &records {
            digests.add(record);
        }
        let mut repeated = digests.into_repeated();
        let renamed = self.rename_present_users(resolver, &users, &mut taken).await?;

        for (index, (user, record)) in users.into_iter().zip(records).enumerate() {
            let place = &places[index];
            if taken.has_user(user.id.as_str()) {
                self.report.users.present += 1;
                // The notes are about a move that is done.
                self.report.notes.forget(place);
                if renamed.contains(&user.id) {
                    self.report.notes.add("They have moved before, and get this username now. Tell them.", place);
                }
                continue;
            }
            if taken.has_given(user.id.as_str()) {
                self.report.notes.add(WAS_DELETED, place);
                continue;
            }

            let checked = if let Some((field, earlier)) = repeated.earlier_claim(&record) {
                Err(Invalid::new(field, format!("is also that of the {}", places[earlier as usize])))
            } else {
                taken.require_free(&record, "change or delete that user first")
            };
            match resolver.resolve(checked.map(|()| record))? {
                Ok(row) => {
                    repeated.claim(&row.record, index as Offset);
                    self.add_user(resolver, row, user.links, place)?;
                }
                Err(invalid) => self.report.invalid.add(place.clone(), invalid),
            }
        }
        Ok(())
    }

    /// Comes before the new users, who may want the names that become free. Returns whom it renames.
    async fn rename_present_users(
        &mut self,
        resolver: &Resolver<'_>,
        users: &[MovingUser],
        taken: &mut TakenNames,
    ) -> Result<HashSet<UserId>> {
        for user in users {
            let Some(old) = user.old_username.as_ref().filter(|old| **old != user.username) else { continue };
            let present = resolver.tenant().read().user(&user.id).await?;
            if present.is_none_or(|present| present.username.as_ref() != Some(old)) {
                continue;
            }
            if taken.rename(&user.id, old, &user.username) {
                self.new_usernames.push((user.id.clone(), user.username.clone()));
            } else {
                self.report.invalid.add(user.place(), Invalid::new("username", "is taken (choose another)"));
            }
        }
        Ok(self.new_usernames.iter().map(|(id, _)| id.clone()).collect())
    }

    fn add_user(
        &mut self,
        resolver: &Resolver<'_>,
        row: ResolvedRow,
        links: Vec<MovingLink>,
        place: &str,
    ) -> Result<()> {
        let report = &mut self.report;
        for what in &row.record.left_out {
            report.notes.add(format!("Not carried over: {what}."), place);
        }
        if resolver.gives_admin(&row.roles, &row.memberships) {
            report.admins.push(place.to_owned());
        }
        report.users.new += 1;
        report.passwords += usize::from(row.record.password_hash.is_some());
        report.links += row.record.links.len();

        let (mut imported, _) = resolver.imported_user(row)?;
        let mut filled = HashSet::new();
        for link in links {
            let mut identities = imported.identities.iter_mut().map(|(identity, _)| identity);
            let found = identities.find(|own| own.instance == link.instance && own.subject == link.subject);
            let Some(identity) = found else { continue };
            let Some(instance) = resolver.instance(&link.instance) else { continue };
            identity.profile = link.profile;

            let Some(tokens) = link.tokens else { continue };
            if !instance.switches().sync {
                let advice = "A provider token stays behind, since its instance does not sync. They connect again \
                              once it does.";
                report.notes.add(advice, place);
            } else if filled.insert(identity.id.clone()) {
                report.provider_tokens += 1;
                self.tokens.push((identity.id.clone(), instance.clone(), tokens));
            }
        }
        self.users.push(imported);
        Ok(())
    }
}
