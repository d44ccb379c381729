//! Plugins with a configuration, called through the same glue as in a component.

use std::marker::PhantomData;
use std::ops::Deref;

use serde_json::Value;

use super::{CALLBACK_URL, Flow, Host};
use crate::bindings::connection_test::exports::mortise::diagnostics::connection_test::Guest as _;
use crate::bindings::describe::exports::mortise::plugin::describe::Guest as Describe;
use crate::bindings::directory_listing::exports::mortise::directory::listing::Guest as _;
use crate::bindings::directory_listing::mortise::directory::types::ListingRequest;
use crate::bindings::hook::exports::mortise::signin::hook::Guest as _;
use crate::bindings::password_screening::exports::mortise::screening::password_screening::Guest as _;
use crate::bindings::person_lookup::exports::mortise::directory::lookup::Guest as _;
use crate::bindings::revalidation::exports::mortise::signin::revalidation::Guest as _;
use crate::bindings::sync_credentials::exports::mortise::signin::sync_credentials::Guest as _;
use crate::glue::{AsHook, AsStrategy};
use crate::{
    Check, ConnectionTest, DirectoryListing, Hook, HookEvent, ImsSite, Listed, PasswordScreening, Person, PersonLookup,
    Problem, Profile, ProviderTokens, Purpose, Result, Revalidation, Standing, Strategy, SyncCredentials, TestRequest,
    Verdict,
};

/// A strategy with its configuration. It dereferences to its [`Host`].
pub struct Instance<P> {
    host: Host,
    pub(super) config: String,
    authority: Option<String>,
    plugin: PhantomData<P>,
}

/// A hook with its configuration. It dereferences to its [`Host`].
pub struct HookInstance<P> {
    host: Host,
    config: String,
    plugin: PhantomData<P>,
}

/// Has the plugin check a configuration, and returns its authority. Panics if the plugin rejects it.
#[track_caller]
pub(super) fn accept_config<D: Describe>(config: &Value) -> Option<String> {
    D::check_config(config.to_string()).expect("the plugin should accept the configuration").authority
}

impl<P: Strategy> Instance<P> {
    /// Panics if the plugin rejects the configuration.
    #[track_caller]
    pub fn new(config: Value) -> Self {
        let authority = accept_config::<AsStrategy<P>>(&config);
        let host = Host::new(AsStrategy::<P>::get_manifest(), &config);
        Self { host, config: config.to_string(), authority, plugin: PhantomData }
    }

    /// What the plugin finds wrong with a configuration.
    pub fn problems(config: Value) -> Vec<Problem> {
        AsStrategy::<P>::check_config(config.to_string()).err().unwrap_or_default()
    }

    /// Who vouches for the subjects.
    pub fn authority(&self) -> Option<&str> {
        self.authority.as_deref()
    }

    /// A flow with any purpose, for someone who is not known yet.
    pub fn flow(&self, purpose: Purpose) -> Flow<'_, P> {
        Flow::new(self, purpose)
    }

    /// A sign-in by a first factor.
    pub fn sign_in(&self) -> Flow<'_, P> {
        self.flow(Purpose::SignIn)
    }

    /// The registration of a new user.
    pub fn register(&self) -> Flow<'_, P> {
        self.flow(Purpose::Register)
    }

    /// The enrolment of a user who has no identity here. For one who has, use [`Flow::of`].
    pub fn enrol(&self, user: Profile) -> Flow<'_, P> {
        self.flow(Purpose::Enrol).by(user)
    }

    /// The confirmation of a known subject, as by a second factor.
    pub fn confirm(&self, subject: &str) -> Flow<'_, P> {
        self.flow(Purpose::Confirm).of(subject)
    }
}

impl<P: Revalidation> Instance<P> {
    /// Asks whether a subject is still there.
    pub fn revalidate(&self, subject: &str) -> Result<Standing> {
        self.host.call(|| AsStrategy::<P>::revalidate(self.config.clone(), subject.to_owned()))
    }
}

impl<P: DirectoryListing> Instance<P> {
    /// The people whom the plugin lists, and whether it says that they are all.
    pub fn list_directory(&self) -> Result<(Vec<Person>, Listed)> {
        let request = ListingRequest { config: self.config.clone(), extensions: Vec::new() };
        let end = self.host.call(|| AsStrategy::<P>::list_directory(request));
        let people = std::mem::take(&mut self.host.state.borrow_mut().listed);
        Ok((people, if end?.complete { Listed::Everyone } else { Listed::Partly }))
    }
}

impl<P: ConnectionTest> Instance<P> {
    /// Has the plugin try its configuration.
    pub fn test_connection(&self) -> Result<Vec<Check>> {
        let request =
            TestRequest { config: self.config.clone(), callback_url: CALLBACK_URL.to_owned(), extensions: Vec::new() };
        self.host.call(|| AsStrategy::<P>::test_connection(request))
    }
}

impl<P: PersonLookup> Instance<P> {
    /// Looks up someone who has not moved in yet.
    pub fn find_person(&self, login: &str) -> Result<Option<Person>> {
        self.host.call(|| AsStrategy::<P>::find_person(self.config.clone(), login.to_owned()))
    }
}

impl<P: SyncCredentials> Instance<P> {
    /// Has tokens from the vault renewed.
    pub fn refresh(&self, tokens: ProviderTokens) -> Result<ProviderTokens> {
        self.host.call(|| AsStrategy::<P>::refresh(self.config.clone(), tokens))
    }

    /// The sites that the instance stands for.
    pub fn sites(&self) -> Result<Vec<ImsSite>> {
        self.host.call(|| AsStrategy::<P>::sites(self.config.clone()))
    }

    /// The ids under which those sites know a subject.
    pub fn ims_users_of(&self, subject: &str) -> Result<Vec<String>> {
        self.host.call(|| AsStrategy::<P>::ims_users_of(self.config.clone(), subject.to_owned()))
    }
}

impl<P: Hook> HookInstance<P> {
    /// Panics if the plugin rejects the configuration.
    #[track_caller]
    pub fn new(config: Value) -> Self {
        accept_config::<AsHook<P>>(&config);
        let host = Host::new(AsHook::<P>::get_manifest(), &config);
        Self { host, config: config.to_string(), plugin: PhantomData }
    }

    /// What the plugin finds wrong with a configuration.
    pub fn problems(config: Value) -> Vec<Problem> {
        AsHook::<P>::check_config(config.to_string()).err().unwrap_or_default()
    }

    /// Asks about any event. Its `config` is filled in here.
    pub fn run(&self, event: HookEvent) -> Result<Verdict> {
        self.host.call(|| AsHook::<P>::run(HookEvent { config: self.config.clone(), ..event }))
    }

    /// Asks whether someone may register through an instance.
    pub fn before_registration(&self, instance: &str, profile: Profile) -> Result<Verdict> {
        let event = event_at(HookEvent::BEFORE_REGISTRATION, profile);
        self.run(HookEvent { user_id: None, instance: Some(instance.to_owned()), ..event })
    }

    /// Asks whether a user may sign in through an instance.
    pub fn before_sign_in(&self, instance: &str, profile: Profile) -> Result<Verdict> {
        self.run(HookEvent { instance: Some(instance.to_owned()), ..event_at(HookEvent::BEFORE_SIGN_IN, profile) })
    }

    /// Asks whether a client may have a token for a user.
    pub fn before_token(&self, client: &str, profile: Profile) -> Result<Verdict> {
        self.run(HookEvent { client: Some(client.to_owned()), ..event_at(HookEvent::BEFORE_TOKEN, profile) })
    }
}

impl<P: PasswordScreening> HookInstance<P> {
    /// Asks whether a user may have a new password, as if the operator had granted that.
    pub fn before_password(&self, password: &str, profile: Profile) -> Result<Verdict> {
        let event = HookEvent { config: self.config.clone(), ..event_at(HookEvent::BEFORE_PASSWORD, profile) };
        self.host.call(|| AsHook::<P>::screen_password(event, password.to_owned()))
    }
}

pub(super) fn event_at(point: &str, profile: Profile) -> HookEvent {
    HookEvent {
        config: String::new(),
        point: point.to_owned(),
        user_id: Some("user-1".to_owned()),
        profile: Some(profile),
        roles: Vec::new(),
        instance: None,
        client: None,
        scopes: Vec::new(),
        extensions: Vec::new(),
    }
}

impl<P> Deref for Instance<P> {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}

impl<P> Deref for HookInstance<P> {
    type Target = Host;

    fn deref(&self) -> &Host {
        &self.host
    }
}
