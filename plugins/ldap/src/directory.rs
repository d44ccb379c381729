//! People and their groups, as the configuration describes them.

use mortise_sdk::prelude::*;
use mortise_sdk::random;

use crate::ber::Element;
use crate::session::{Entry, Session, code};
use crate::{Config, active_directory};

const MEMBER_OF: &str = "memberOf";

pub struct Person {
    pub subject: String,
    entry: Entry,
}

pub enum Password {
    Right,
    /// With a message for the person.
    RightButBarred(&'static str),
    Wrong,
}

/// A connection that is bound as the service account.
pub struct Directory<'a> {
    config: &'a Config,
    session: Session,
}

impl<'a> Directory<'a> {
    pub fn open(config: &'a Config) -> Result<Self> {
        let mut directory = Self { config, session: Session::open(&config.server()?, config.ca_pem.as_deref())? };
        if config.bind_dn.is_some() {
            directory.bind_service_account()?;
        }
        Ok(directory)
    }

    pub fn by_username(&mut self, username: &str) -> Result<Option<Person>> {
        self.find(self.config.by_username(username)?, "user_filter")
    }

    pub fn by_subject(&mut self, subject: &str) -> Result<Option<Person>> {
        let id = if self.has_guids() { active_directory::guid_bytes(subject) } else { Some(subject.into()) };
        let Some(id) = id else { return Ok(None) };
        self.find(self.config.by_id(&id)?, "id_attribute")
    }

    /// Unless the password is right, the connection is of no further use.
    pub fn try_password(&mut self, person: &Person, password: &str) -> Result<Password> {
        let status = self.session.bind(&person.entry.dn, password)?;
        match status.code {
            code::SUCCESS => {}
            code::INVALID_CREDENTIALS => {
                let reason = active_directory::barred_because(&status.diagnostic);
                return Ok(reason.map_or(Password::Wrong, Password::RightButBarred));
            }
            // Servers say these of an entry that is locked, is inactive or has no password, whatever was typed.
            code::CONSTRAINT_VIOLATION | code::UNWILLING_TO_PERFORM | code::INAPPROPRIATE_AUTHENTICATION => {
                return Ok(Password::Wrong);
            }
            _ => return Err(status.failure("a bind")),
        }
        // Groups are read with the same rights as at a revalidation, or they would change at the first refresh.
        if self.config.group_base_dn.is_some() {
            self.bind_service_account()?;
        }
        Ok(Password::Right)
    }

    /// Gives an unknown name the round trip that a known one takes.
    pub fn bind_nobody(&mut self) -> Result<()> {
        let dn = format!("cn={},{}", random::token()?, self.config.base_dn);
        self.session.bind(&dn, &random::token()?).map(drop)
    }

    pub fn profile(&mut self, person: &Person) -> Result<Profile> {
        let (config, entry) = (self.config, &person.entry);
        let email = entry.text(config.email_attribute());
        let mut groups = self.groups(entry)?;
        groups.sort();
        groups.dedup();
        Ok(Profile {
            username: entry.text(config.username_attribute()),
            display_name: config.name_attributes().into_iter().find_map(|name| entry.text(name)),
            email_verified: email.is_some() && config.trust_email,
            email,
            groups,
            ..Profile::default()
        })
    }

    fn groups(&mut self, member: &Entry) -> Result<Vec<String>> {
        let config = self.config;
        // Whole DNs, since anyone who may create a group somewhere could give it the `cn` of another.
        let Some(base) = &config.group_base_dn else { return Ok(member.texts(MEMBER_OF)) };
        let filter = config.groups_of(&member.dn, &member.text(config.username_attribute()).unwrap_or_default())?;
        let (groups, status) = self.session.search(base, filter, &[config.group_name_attribute()], 0)?;
        match status.code {
            code::SUCCESS => Ok(groups.iter().filter_map(|group| group.text(config.group_name_attribute())).collect()),
            code::NO_SUCH_OBJECT | code::INVALID_DN_SYNTAX => Err(no_such_base("group_base_dn")),
            _ => Err(status.failure("the search for groups")),
        }
    }

    fn bind_service_account(&mut self) -> Result<()> {
        let dn = self.config.bind_dn.as_deref().unwrap_or_default();
        let password = self.config.bind_password.as_ref().map(Secret::expose).unwrap_or_default();
        let status = self.session.bind(dn, password)?;
        match status.code {
            code::SUCCESS => Ok(()),
            code::INVALID_CREDENTIALS | code::INVALID_DN_SYNTAX | code::NO_SUCH_OBJECT => {
                Err(Error::bad_configuration("bind_password", "or bind_dn was rejected by the directory"))
            }
            _ => Err(status.failure("the service account's bind")),
        }
    }

    /// Only a search that succeeds and finds nobody says that someone is not there. `key` is blamed if it finds two.
    fn find(&mut self, filter: Element, key: &str) -> Result<Option<Person>> {
        let config = self.config;
        let mut attributes = vec![config.id_attribute(), config.username_attribute(), config.email_attribute()];
        attributes.extend(config.name_attributes());
        if config.group_base_dn.is_none() {
            attributes.push(MEMBER_OF);
        }
        if config.active_directory {
            attributes.extend(active_directory::STATUS_ATTRIBUTES);
        }
        let (mut entries, status) = self.session.search(&config.base_dn, filter, &attributes, 2)?;
        match status.code {
            code::SUCCESS if entries.len() < 2 => entries.pop().map_or(Ok(None), |entry| self.person(entry)),
            code::SUCCESS | code::SIZE_LIMIT_EXCEEDED => Err(Error::bad_configuration(key, "fits several entries")),
            code::NO_SUCH_OBJECT | code::INVALID_DN_SYNTAX => Err(no_such_base("base_dn")),
            _ => Err(status.failure("the search for a person")),
        }
    }

    fn person(&self, entry: Entry) -> Result<Option<Person>> {
        // A bind with an empty name may pass as an anonymous one.
        if entry.dn.is_empty() {
            return Err(Error::unavailable("the directory found an entry without a name"));
        }
        let unreadable = || Error::bad_configuration("bind_dn", "may not read userAccountControl");
        if self.config.active_directory && !active_directory::is_active(&entry).ok_or_else(unreadable)? {
            return Ok(None);
        }
        let subject = match entry.values(self.config.id_attribute()).as_slice() {
            [id] if self.has_guids() => active_directory::guid_text(id),
            [id] => String::from_utf8(id.to_vec()).ok(),
            _ => None,
        };
        let unfit = || Error::bad_configuration("id_attribute", "must have exactly one readable value in each entry");
        Ok(Some(Person { subject: subject.ok_or_else(unfit)?, entry }))
    }

    fn has_guids(&self) -> bool {
        self.config.id_attribute().eq_ignore_ascii_case(active_directory::CONVENTIONS.id_attribute)
    }
}

fn no_such_base(key: &str) -> Error {
    Error::bad_configuration(key, "does not exist, or the service account may not see it")
}
