//! Finds users and their groups in the configured directory, and checks passwords.

use mortise_sdk::prelude::*;
use mortise_sdk::random;

use crate::ber::Element;
use crate::session::{Entry, NO_SIZE_LIMIT, Session, code};
use crate::{Config, active_directory};

const MEMBER_OF: &str = "memberOf";
/// A second entry is enough to show that a filter is ambiguous.
const USER_SEARCH_SIZE_LIMIT: i8 = 2;

pub struct User {
    pub subject: String,
    entry: Entry,
}

pub enum PasswordCheck {
    Correct,
    /// The directory does not let the user sign in. The message tells them why.
    CorrectButRestricted(&'static str),
    Wrong,
}

/// A connection that is bound as the service account.
pub struct Directory<'a> {
    config: &'a Config,
    session: Session,
}

impl<'a> Directory<'a> {
    pub fn open(config: &'a Config) -> Result<Self> {
        let session = Session::open(&config.server()?, config.ca_pem.as_deref())?;
        Self::bind(config, session)
    }

    /// Binds as the service account, if there is one.
    pub fn bind(config: &'a Config, session: Session) -> Result<Self> {
        let mut directory = Self { config, session };
        if config.bind_dn.is_some() {
            directory.bind_service_account()?;
        }
        Ok(directory)
    }

    pub fn find_by_username(&mut self, username: &str) -> Result<Option<User>> {
        let filter = self.config.filter_for_username(username)?;
        self.find_user(filter, "user_filter")
    }

    pub fn find_by_subject(&mut self, subject: &str) -> Result<Option<User>> {
        let id = if self.ids_are_guids() {
            let Some(guid) = active_directory::parse_guid(subject) else { return Ok(None) };
            guid
        } else {
            subject.as_bytes().to_vec()
        };

        let filter = self.config.filter_for_id(&id)?;
        self.find_user(filter, "id_attribute")
    }

    /// One of the first users whom `user_filter` matches, or `None` if those are disabled. Fails if it matches nobody.
    pub fn find_anyone(&mut self) -> Result<Option<User>> {
        let config = self.config;
        let filter = config.filter_for_anyone()?;
        let attributes = user_attributes(config);

        let (entries, result) = self.session.search(&config.base_dn, filter, &attributes, USER_SEARCH_SIZE_LIMIT)?;
        match result.code {
            code::SUCCESS | code::SIZE_LIMIT_EXCEEDED => {}
            code::NO_SUCH_OBJECT | code::INVALID_DN_SYNTAX => return Err(no_such_base("base_dn")),
            _ => return Err(result.to_error("the search for people")),
        }
        if entries.is_empty() {
            return Err(Error::bad_configuration("user_filter", "matches no entry below base_dn that may be read"));
        }

        for entry in entries {
            if let Some(user) = self.active_user(entry)? {
                return Ok(Some(user));
            }
        }
        Ok(None)
    }

    /// Binds as the user. The connection may be used afterwards only if the result is [`PasswordCheck::Correct`].
    pub fn check_password(&mut self, user: &User, password: &str) -> Result<PasswordCheck> {
        let result = self.session.bind(&user.entry.dn, password)?;
        match result.code {
            code::SUCCESS => {
                // Search for groups with the same rights as a revalidation does. Otherwise the user's groups could
                // change at the first refresh.
                if self.config.group_base_dn.is_some() {
                    self.bind_service_account()?;
                }
                Ok(PasswordCheck::Correct)
            }
            code::INVALID_CREDENTIALS => match active_directory::restriction_message(&result.diagnostic) {
                Some(message) => Ok(PasswordCheck::CorrectButRestricted(message)),
                None => Ok(PasswordCheck::Wrong),
            },
            // Servers return these codes for an entry that is locked, is inactive or has no password, whichever
            // password was sent.
            code::CONSTRAINT_VIOLATION | code::UNWILLING_TO_PERFORM | code::INAPPROPRIATE_AUTHENTICATION => {
                Ok(PasswordCheck::Wrong)
            }
            _ => Err(result.to_error("a bind")),
        }
    }

    /// Binds as a random DN, so that an unknown username takes as many round trips as a known one.
    pub fn dummy_bind(&mut self) -> Result<()> {
        let dn = format!("cn={},{}", random::token()?, self.config.base_dn);
        self.session.bind(&dn, &random::token()?)?;
        Ok(())
    }

    pub fn profile(&mut self, user: &User) -> Result<Profile> {
        let config = self.config;
        let entry = &user.entry;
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
        let Some(base) = &config.group_base_dn else {
            // Keep the whole DNs: anyone who may create a group somewhere could give it the `cn` of another group.
            return Ok(member.texts(MEMBER_OF));
        };

        let username = member.text(config.username_attribute()).unwrap_or_default();
        let filter = config.filter_for_groups(&member.dn, &username)?;
        let name_attribute = config.group_name_attribute();

        let (groups, result) = self.session.search(base, filter, &[name_attribute], NO_SIZE_LIMIT)?;
        match result.code {
            code::SUCCESS => Ok(groups.iter().filter_map(|group| group.text(name_attribute)).collect()),
            code::NO_SUCH_OBJECT | code::INVALID_DN_SYNTAX => Err(no_such_base("group_base_dn")),
            _ => Err(result.to_error("the search for groups")),
        }
    }

    fn bind_service_account(&mut self) -> Result<()> {
        let dn = self.config.bind_dn.as_deref().unwrap_or_default();
        let password = self.config.bind_password.as_ref().map(Secret::expose).unwrap_or_default();

        let result = self.session.bind(dn, password)?;
        match result.code {
            code::SUCCESS => Ok(()),
            code::INVALID_CREDENTIALS | code::INVALID_DN_SYNTAX | code::NO_SUCH_OBJECT => {
                Err(Error::bad_configuration("bind_password", "or bind_dn was rejected by the directory"))
            }
            _ => Err(result.to_error("the service account's bind")),
        }
    }

    /// Returns `None` only after a successful search, so that a failure is never taken for a removed user. If several
    /// entries match, the error names `config_key`.
    fn find_user(&mut self, filter: Element, config_key: &str) -> Result<Option<User>> {
        let config = self.config;
        let attributes = user_attributes(config);

        let (mut entries, result) =
            self.session.search(&config.base_dn, filter, &attributes, USER_SEARCH_SIZE_LIMIT)?;
        match result.code {
            code::SUCCESS if entries.len() <= 1 => match entries.pop() {
                Some(entry) => self.active_user(entry),
                None => Ok(None),
            },
            code::SUCCESS | code::SIZE_LIMIT_EXCEEDED => {
                Err(Error::bad_configuration(config_key, "matches several entries"))
            }
            code::NO_SUCH_OBJECT | code::INVALID_DN_SYNTAX => Err(no_such_base("base_dn")),
            _ => Err(result.to_error("the search for a person")),
        }
    }

    /// The user that an entry describes, or `None` if the account is disabled or has expired.
    fn active_user(&self, entry: Entry) -> Result<Option<User>> {
        // A bind with an empty DN may succeed as an anonymous bind.
        if entry.dn.is_empty() {
            return Err(Error::unavailable("the directory returned an entry with an empty DN"));
        }

        if self.config.active_directory {
            let Some(is_active) = active_directory::is_active(&entry) else {
                return Err(Error::bad_configuration("bind_dn", "may not read userAccountControl"));
            };
            if !is_active {
                return Ok(None);
            }
        }

        let Some(subject) = self.subject(&entry) else {
            return Err(Error::bad_configuration("id_attribute", "must have exactly one readable value in each entry"));
        };
        Ok(Some(User { subject, entry }))
    }

    fn subject(&self, entry: &Entry) -> Option<String> {
        let ids = entry.values(self.config.id_attribute());
        match ids.as_slice() {
            [id] if self.ids_are_guids() => active_directory::format_guid(id),
            [id] => String::from_utf8(id.to_vec()).ok(),
            _ => None,
        }
    }

    fn ids_are_guids(&self) -> bool {
        self.config.id_attribute().eq_ignore_ascii_case(active_directory::DEFAULTS.id_attribute)
    }
}

/// The attributes to request in a search for a user.
fn user_attributes(config: &Config) -> Vec<&str> {
    let mut attributes = vec![config.id_attribute(), config.username_attribute(), config.email_attribute()];
    attributes.extend(config.name_attributes());
    if config.group_base_dn.is_none() {
        attributes.push(MEMBER_OF);
    }
    if config.active_directory {
        attributes.extend(active_directory::STATUS_ATTRIBUTES);
    }
    attributes
}

fn no_such_base(key: &str) -> Error {
    Error::bad_configuration(key, "does not exist, or the service account may not see it")
}
