use schemars::JsonSchema;

use crate::bindings::mortise::plugin::types as wit;

/// Something that a strategy can do. An instance's switches are capped by these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ability {
    /// It can be the way that someone signs in.
    SignIn,
    /// It can confirm a known user after their first factor.
    SecondFactor,
    /// It can fill the vault; implement [`SyncCredentials`](crate::SyncCredentials) too.
    Sync,
    /// It can vouch for someone who has never registered.
    ImplicitSignup,
    /// It begins with a form.
    PostCredentials,
    /// It begins with a redirect to a provider.
    Redirect,
    /// It is asked about callbacks that no flow began. See [`Step::is_unsolicited`](crate::Step::is_unsolicited).
    Unsolicited,
}

impl Ability {
    fn name(self) -> &'static str {
        match self {
            Self::SignIn => "sign-in",
            Self::SecondFactor => "second-factor",
            Self::Sync => "sync",
            Self::ImplicitSignup => "implicit-signup",
            Self::PostCredentials => "post-credentials",
            Self::Redirect => "redirect",
            Self::Unsolicited => "unsolicited",
        }
    }
}

/// A service that the host offers to plugins. Using one that the manifest does not ask for ends the call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capability {
    /// See [`http`](crate::http).
    Http,
    /// See [`tcp`](crate::tcp).
    Tcp,
    /// See [`jwt`](crate::jwt).
    Jwt,
    /// See [`mail`](crate::mail).
    Mail,
    /// See [`sms`](crate::sms).
    Sms,
    /// See [`throttle`](crate::throttle).
    Throttle,
    /// See [`storage`](crate::storage).
    Storage,
    /// See [`log`](crate::log).
    Log,
    /// See [`accounts`](crate::accounts).
    Accounts,
    /// See [`passwords`](crate::passwords).
    Passwords,
    /// See [`PrivateKey`](crate::PrivateKey).
    Signing,
    /// See [`users`](crate::users), [`groups`](crate::groups) and [`sessions`](crate::sessions).
    Users,
    /// See [`own_key`](crate::own_key).
    OwnKey,
}

impl Capability {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::Tcp => "tcp",
            Self::Jwt => "jwt",
            Self::Mail => "mail",
            Self::Sms => "sms",
            Self::Throttle => "throttle",
            Self::Storage => "storage",
            Self::Log => "log",
            Self::Accounts => "accounts",
            Self::Passwords => "passwords",
            Self::Signing => "signing",
            Self::Users => "users",
            Self::OwnKey => "own-key",
        }
    }
}

/// What a plugin says about itself. It starts with no capability and no host.
#[derive(Clone, Debug)]
#[must_use]
pub struct Manifest(wit::Manifest);

impl Manifest {
    /// A plugin with no ability yet. The name is lower-case letters, digits and hyphens.
    pub fn new(name: &str, version: &str) -> Self {
        Self(wit::Manifest {
            name: name.to_owned(),
            version: version.to_owned(),
            description: String::new(),
            abilities: Vec::new(),
            config_schema: String::new(),
            capabilities: Vec::new(),
            hosts: Vec::new(),
            extensions: Vec::new(),
        })
    }

    /// A strategy that signs people in by a form, and can vouch for new ones.
    pub fn form_strategy(name: &str, version: &str) -> Self {
        Self::new(name, version).can([Ability::SignIn, Ability::PostCredentials, Ability::ImplicitSignup])
    }

    /// A strategy that signs people in at a provider, and can vouch for new ones.
    pub fn redirect_strategy(name: &str, version: &str) -> Self {
        Self::new(name, version).can([Ability::SignIn, Ability::Redirect, Ability::ImplicitSignup])
    }

    /// A sender that reaches its service by HTTP.
    pub fn sender(name: &str, version: &str) -> Self {
        Self::new(name, version).needs([Capability::Http])
    }

    /// One sentence for the operator.
    pub fn description(mut self, description: &str) -> Self {
        self.0.description = description.to_owned();
        self
    }

    /// Adds abilities.
    pub fn can(mut self, abilities: impl IntoIterator<Item = Ability>) -> Self {
        self.0.abilities.extend(abilities.into_iter().map(|ability| ability.name().to_owned()));
        self
    }

    /// Asks for capabilities.
    pub fn needs(mut self, capabilities: impl IntoIterator<Item = Capability>) -> Self {
        self.0.capabilities.extend(capabilities.into_iter().map(|capability| capability.name().to_owned()));
        self
    }

    /// Has a hook called at [`HookEvent::SIGN_UP_FORM`](crate::HookEvent::SIGN_UP_FORM), at
    /// [`HookEvent::SIGN_IN_FORM`](crate::HookEvent::SIGN_IN_FORM), or at both.
    pub fn adds_to_forms<'a>(mut self, points: impl IntoIterator<Item = &'a str>) -> Self {
        crate::hook_forms::write(&mut self.0.extensions, "forms", &points.into_iter().collect());
        self
    }

    /// Has a hook asked before a user is created from the file or an import too, so that it can choose their id. See
    /// [`NewUser::brought_in`](crate::NewUser::brought_in).
    pub fn chooses_ids(mut self) -> Self {
        crate::hook_forms::write(&mut self.0.extensions, "chooses-ids", &true.into());
        self
    }

    /// Names permissions, such as `users:read`, that the operator should grant. Asking gives the plugin nothing.
    pub fn wants<'a>(mut self, permissions: impl IntoIterator<Item = &'a str>) -> Self {
        let mut all: Vec<String> = Vec::new();
        if let Some(index) = self.0.extensions.iter().position(|extension| extension.name == "permissions") {
            all = serde_json::from_str(&self.0.extensions.remove(index).value).unwrap_or_default();
        }
        all.extend(permissions.into_iter().map(str::to_owned));

        let value = serde_json::Value::from(all).to_string();
        self.0.extensions.push(wit::Extension { name: "permissions".to_owned(), value });
        self
    }

    /// Names hosts (`host`, `host:port` or `*.domain`) to reach besides those of the URLs in the configuration.
    /// Without a port any port is open, plain HTTP included, so name `:443` wherever tokens go.
    pub fn reaches<'a>(mut self, hosts: impl IntoIterator<Item = &'a str>) -> Self {
        self.0.hosts.extend(hosts.into_iter().map(str::to_owned));
        self
    }

    pub(crate) fn with_schema_of<C: JsonSchema>(self) -> wit::Manifest {
        wit::Manifest { config_schema: crate::config::schema::<C>().to_string(), ..self.0 }
    }
}
