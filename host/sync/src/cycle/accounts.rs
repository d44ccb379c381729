//! People: who they are in the tracker, and in whose name a write goes out.

use mortise_model::IdentityId;
use mortise_model::sync::{Actor, ImsUser};
use mortise_sandbox::contract::{self, ims};
use mortise_store::Reader;

use super::{Cycle, Worker};
use crate::fields::text::{byline, is_id, printable};
use crate::ledger::Ledger;
use crate::{Credentials, Result};

/// In whose name a write goes out.
pub(super) struct Account {
    /// None for the service account.
    pub(super) identity: Option<IdentityId>,
    pub(super) remote_id: String,
    pub(super) credentials: Option<Credentials>,
    /// Names the author, if the account is not theirs.
    pub(super) byline: Option<String>,
}

impl Worker {
    /// None for the configured token.
    pub(super) async fn service_credentials(&self) -> Result<Option<Credentials>> {
        let Some(read_user) = &self.read_user else { return Ok(None) };
        let identities = self.desk.read().identities_of_ims_user(read_user).await?;
        for (identity, _) in identities {
            if let Some(credentials) = self.vault.credentials(&identity).await? {
                return Ok(Some(credentials));
            }
        }
        let why = format!("the `read_user` {read_user} has not connected a token that works");
        Err(contract::Error::CredentialsDead(why).into())
    }
}

/// Who a user, or a user of any IMS, is in one IMS. With them comes the user, if there is one.
pub(super) async fn person_in(reader: &mut Reader, ims: &str, id: &str) -> Result<Option<(ImsUser, String)>> {
    let known = reader.ims_user(id).await?;
    let user = known.as_ref().and_then(|known| known.user_id.as_deref()).unwrap_or(id).to_owned();
    if let Some(person) = known.filter(|known| known.ims == ims) {
        return Ok(Some((person, user)));
    }
    let person = reader.ims_users_of(&user).await?.into_iter().find(|person| person.ims == ims);
    Ok(person.map(|person| (person, user)))
}

pub(super) fn to_contract(person: ImsUser) -> ims::ImsUser {
    let ImsUser { remote_id, username, display_name, .. } = person;
    ims::ImsUser { id: remote_id, username, display_name, extensions: Vec::new() }
}

impl Cycle<'_> {
    /// Stores one of the tracker's people, once in a cycle.
    pub(super) async fn meet(&mut self, ledger: &mut Ledger, person: &ims::ImsUser) -> Result<()> {
        if self.mapper.people.contains_key(&person.id) || !is_id(&person.id) {
            return Ok(());
        }
        let user = ImsUser {
            username: person.username.as_deref().map(printable),
            display_name: person.display_name.as_deref().map(printable),
            ..ImsUser::new(&self.project.ims, &person.id)
        };
        ledger.tx.put_ims_user(&user).await?;
        let linked = ledger.tx.ims_user(&user.id).await?.and_then(|stored| stored.user_id);
        self.mapper.people.insert(person.id.clone(), linked.map_or(user.id, |id| id.to_string()));
        Ok(())
    }

    pub(super) async fn actor_of(&mut self, ledger: &mut Ledger, stamp: &ims::Stamp) -> Result<Actor> {
        let Some(person) = stamp.by.as_ref().filter(|person| is_id(&person.id)) else {
            return Ok(self.tracker_actor());
        };
        self.meet(ledger, person).await?;
        Ok(Actor::remote(&self.project.id, Some(ImsUser::id_of(&self.project.ims, &person.id))))
    }

    /// The author's own account if they have connected a token and the change is theirs alone, and otherwise the service account.
    pub(super) async fn account_of(&self, author: Option<(&Actor, bool)>) -> Result<Account> {
        let (remote_id, credentials) = (self.service_id.clone(), self.service.clone());
        let service = Account { identity: None, remote_id, credentials, byline: None };
        let Some((actor @ Actor { id: Some(author), .. }, is_alone)) = author else { return Ok(service) };
        let mut reader = self.worker.desk.read();
        // A user's id can be chosen, so one that looks like an IMS user's stands only for that user.
        let is_theirs = |(_, user): &(ImsUser, String)| is_alone && (actor.project.is_some() || user == author);
        if let Some((person, user)) = person_in(&mut reader, &self.project.ims, author).await?.filter(is_theirs) {
            for (identity, owner) in reader.identities_of_ims_user(&person.id).await? {
                if *owner != *user || self.dead_tokens.contains(&identity) {
                    continue;
                }
                let credentials = self.worker.vault.credentials(&identity).await?;
                if credentials.is_some() {
                    let (identity, remote_id) = (Some(identity), person.remote_id);
                    return Ok(Account { identity, remote_id, credentials, byline: None });
                }
            }
        }
        let name = reader.name_of_actor(author).await?;
        Ok(Account { byline: name.as_deref().and_then(byline), ..service })
    }
}
