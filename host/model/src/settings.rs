//! What each tenant decides for itself.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::attribute::Attribute;
use crate::{
    AccessRule, Client, HostPattern, Invalid, KeyAlgorithm, Role, RoleId, Span, Timestamp, check_name, check_text,
    permission,
};

/// A tenant's settings. For the default tenant they are top-level keys of the configuration file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The name on its pages and mails.
    pub name: String,
    /// The colour of its pages' buttons and links, as `#rrggbb`.
    pub colour: Option<String>,
    /// The logo on its pages: a PNG, JPEG or WebP image as a `data:` URL.
    pub logo: Option<String>,
    pub registration: Registration,
    /// The attributes of users that have a type, and that users may be asked for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub attributes: Vec<Attribute>,
    pub sessions: Sessions,
    pub lifetimes: Lifetimes,
    pub lockout: Lockout,
    pub password_policy: PasswordPolicy,
    /// Whether every user needs a second factor.
    pub require_second_factor: bool,
    pub terms: Option<Terms>,
    pub resources: Vec<Resource>,
    pub app: App,
    pub forward_auth: ForwardAuth,
    pub keys: Keys,
    pub events: Events,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: "Mortise".to_owned(),
            colour: None,
            logo: None,
            registration: Registration::default(),
            attributes: Vec::new(),
            sessions: Sessions::default(),
            lifetimes: Lifetimes::default(),
            lockout: Lockout::default(),
            password_policy: PasswordPolicy::default(),
            require_second_factor: false,
            terms: None,
            resources: Vec::new(),
            app: App::default(),
            forward_auth: ForwardAuth::default(),
            keys: Keys::default(),
            events: Events::default(),
        }
    }
}

/// Declares a table of settings, with each key's default beside it.
macro_rules! table {
    ($(#[$doc:meta])* $name:ident { $($(#[$key_doc:meta])* $key:ident: $type:ty = $default:expr,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
        #[serde(default, deny_unknown_fields)]
        pub struct $name {
            $($(#[$key_doc])* pub $key: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)* }
            }
        }
    };
}

table! {
    /// Who may create an account.
    Registration {
        /// Whether people can create their own accounts.
        open: bool = false,
        /// Whether an address must be confirmed before its user signs in.
        verify_email: bool = false,
        /// The role of every new user.
        #[schema(value_type = String)]
        default_role: RoleId = Role::USER.into(),
    }
}

table! {
    /// How long sign-ins last.
    Sessions {
        /// A session ends when it has not been used for this long.
        idle: Span = Span::days(7),
        /// A session ends this long after it began.
        absolute: Span = Span::days(30),
        /// How fresh a sign-in must be to link an identity, change the address or change a factor.
        recent: Span = Span::minutes(10),
        /// If set, a further sign-in ends the user's oldest session.
        max_per_user: Option<u32> = None,
        /// If set, those with `mortise:impersonate` may sign in as someone else for this long, such as `30m`.
        #[serde(skip_serializing_if = "Option::is_none")]
        impersonation: Option<Span> = None,
        /// If set, a user may have a browser skip their second factor for this long, such as `30d`.
        // A node of 0.1.0 refuses a stored record with a key that it does not know.
        #[serde(skip_serializing_if = "Option::is_none")]
        remember_device: Option<Span> = None,
        /// If set, a user may put off the second factor that the tenant requires for this long, such as `14d`.
        #[serde(skip_serializing_if = "Option::is_none")]
        second_factor_grace: Option<Span> = None,
        /// If set, they may put it off until this time at the latest, such as `2030-06-01T00:00:00Z`.
        #[serde(skip_serializing_if = "Option::is_none")]
        second_factor_grace_until: Option<Timestamp> = None,
    }
}

table! {
    /// How long single-use things last.
    Lifetimes {
        /// An unfinished sign-in.
        attempt: Span = Span::minutes(30),
        /// An authorization code.
        code: Span = Span::minutes(1),
        /// A token of scope `login-register`.
        registration: Span = Span::minutes(10),
        /// A mailed code that confirms an address.
        email_code: Span = Span::minutes(15),
        /// A registration whose address is not confirmed.
        unverified: Span = Span::days(1),
        /// A link to reset a password.
        reset: Span = Span::minutes(15),
        /// An invitation.
        invitation: Span = Span::days(7),
        /// A device code.
        device_code: Span = Span::minutes(10),
        /// A pushed authorization request.
        pushed_request: Span = Span::secs(90),
    }
}

table! {
    /// How wrong guesses slow an account's sign-ins.
    Lockout {
        /// The number of wrong guesses in a row that starts the waiting.
        after: u32 = 5,
        /// The first wait. It doubles with each further wrong guess.
        wait: Span = Span::secs(30),
        /// The longest wait.
        max_wait: Span = Span::minutes(15),
        /// The most mails of one kind that one address gets in an hour.
        mails_per_hour: u32 = 6,
    }
}

table! {
    /// What a new password must be like. Common passwords and personal data are always refused.
    PasswordPolicy {
        /// In characters.
        min_length: u32 = 12,
        /// Whether it needs three of: lower case, upper case, digits, others.
        character_classes: bool = false,
        /// Whether runs such as "123" and "aaa" are refused.
        no_runs: bool = false,
    }
}

table! {
    /// Terms that users accept.
    Terms {
        /// Where they can be read.
        url: String = String::new(),
        /// When users are asked again; 13 months by default.
        renew_after: Span = Span::days(396),
    }
}

table! {
    /// Something in the team's own app. Each action gives a permission such as `products:delete`.
    Resource {
        name: String = String::new(),
        actions: Vec<String> = ["create", "read", "update", "delete"].map(str::to_owned).into(),
    }
}

table! {
    /// The team's own app, which uses the first-party API.
    App {
        /// Origins that may call the first-party API from a browser, with cookies.
        allowed_origins: Vec<String> = Vec::new(),
        /// If set, the access token is also sent as a cookie.
        access_cookie: Option<AccessCookie> = None,
        /// If set, reset links lead here instead of to the hosted page, with `token` in the query.
        reset_password_url: Option<String> = None,
        /// The same for invitations.
        set_password_url: Option<String> = None,
        /// The same for the link beside a mailed code, with `email` and `code` in the query.
        verify_email_url: Option<String> = None,
    }
}

table! {
    /// The cookie that carries the access token.
    AccessCookie {
        /// By default `mortise_{tenant}_access`.
        name: Option<String> = None,
        /// If set, sibling hosts see the cookie, and its token has neither `login` nor `admin`.
        domain: Option<String> = None,
    }
}

table! {
    /// The check that a reverse proxy makes for each request.
    ForwardAuth {
        /// Who may reach which host and path. The first rule that matches decides; without one, nobody may.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        rules: Vec<AccessRule> = Vec::new(),
        /// The audience to require when the request names none.
        audience: Option<String> = None,
        /// The hosts to which a browser may be sent back after signing in.
        #[schema(value_type = Vec<String>)]
        return_hosts: Vec<HostPattern> = Vec::new(),
        /// The hosts, on any domain, of apps that each get a cookie of their own.
        #[schema(value_type = Vec<String>)]
        #[serde(skip_serializing_if = "Vec::is_empty")]
        hosts: Vec<HostPattern> = Vec::new(),
    }
}

table! {
    /// Rotation of signing keys.
    Keys {
        /// Whether keys rotate on a schedule.
        rotate: bool = true,
        /// How long a key signs.
        rotate_every: Span = Span::days(90),
        /// How long a new key is published before it signs.
        publish_ahead: Span = Span::hours(1),
        /// The algorithms whose key never rotates, by hand neither, because a service holds a copy of it.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pinned: Vec<KeyAlgorithm> = Vec::new(),
        /// The audiences of services that trust any token which names them. Only an admin can give one to a client.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        guarded_audiences: Vec<String> = Vec::new(),
    }
}

table! {
    /// The audit log.
    Events {
        /// How long entries are kept.
        retention: Span = Span::days(90),
    }
}

impl Settings {
    /// When a grace period for the second factor ends. None if it is over, or the tenant gives none.
    pub fn grace_end(&self, began_at: Timestamp, now: Timestamp) -> Option<Timestamp> {
        if !self.require_second_factor {
            return None;
        }
        let own_end = self.sessions.second_factor_grace.map(|period| began_at + period);
        let end = [own_end, self.sessions.second_factor_grace_until].into_iter().flatten().min()?;
        (now < end).then_some(end)
    }

    /// The permissions that the declared resources give.
    pub fn resource_permissions(&self) -> BTreeSet<String> {
        let mut permissions = BTreeSet::new();
        for resource in &self.resources {
            for action in &resource.actions {
                permissions.insert(format!("{}:{action}", resource.name));
            }
        }
        permissions
    }

    pub fn check(&self) -> Result<(), Invalid> {
        check_text("name", &self.name, 100)?;
        crate::brand::check(self.colour.as_deref(), self.logo.as_deref())?;

        Role::check_reference("registration.default_role", self.registration.default_role.as_str())?;
        if self.registration.default_role == Role::ADMIN {
            return Err(Invalid::new("registration.default_role", "must not be `admin`"));
        }
        Invalid::unless(self.sessions.max_per_user != Some(0), "sessions.max_per_user", "must be at least 1")?;
        Invalid::unless(self.lockout.after >= 1, "lockout.after", "must be at least 1")?;
        if !(8..=128).contains(&self.password_policy.min_length) {
            return Err(Invalid::new("password_policy.min_length", "must be 8 to 128"));
        }
        if let Some(terms) = &self.terms {
            check_web_url("terms.url", &terms.url)?;
        }

        for audience in &self.keys.guarded_audiences {
            check_text("keys.guarded_audiences", audience, 512)?;
        }

        AccessRule::check_all(&self.forward_auth.rules)?;
        self.check_declared_attributes()?;
        self.check_spans()?;
        self.check_resources()?;
        self.app.check()
    }

    fn check_spans(&self) -> Result<(), Invalid> {
        let Self { sessions, lifetimes, keys, .. } = self;
        for (field, span) in [
            ("sessions.idle", sessions.idle),
            ("sessions.absolute", sessions.absolute),
            ("sessions.recent", sessions.recent),
            ("lifetimes.attempt", lifetimes.attempt),
            ("lifetimes.code", lifetimes.code),
            ("lifetimes.registration", lifetimes.registration),
            ("lifetimes.email_code", lifetimes.email_code),
            ("lifetimes.unverified", lifetimes.unverified),
            ("lifetimes.reset", lifetimes.reset),
            ("lifetimes.invitation", lifetimes.invitation),
            ("lifetimes.device_code", lifetimes.device_code),
            ("lifetimes.pushed_request", lifetimes.pushed_request),
            ("keys.rotate_every", keys.rotate_every),
            ("events.retention", self.events.retention),
        ] {
            Invalid::unless(span >= Span::secs(1), field, "must be at least 1s")?;
        }

        if let Some(span) = sessions.impersonation
            && (span < Span::minutes(1) || span > Span::hours(4))
        {
            return Err(Invalid::new("sessions.impersonation", "must be 1m to 4h"));
        }
        if let Some(span) = sessions.remember_device
            && !(Span::secs(1)..=Span::days(400)).contains(&span)
        {
            return Err(Invalid::new("sessions.remember_device", "must be 1s to 400d"));
        }
        if let Some(span) = sessions.second_factor_grace
            && !(Span::secs(1)..=Span::days(400)).contains(&span)
        {
            return Err(Invalid::new("sessions.second_factor_grace", "must be 1s to 400d"));
        }
        if lifetimes.code > Span::minutes(10) {
            return Err(Invalid::new("lifetimes.code", "must be at most 10m (RFC 6749 §4.1.2)"));
        }
        if keys.publish_ahead >= keys.rotate_every {
            return Err(Invalid::new("keys.publish_ahead", "must be less than `rotate_every`"));
        }
        Ok(())
    }

    fn check_resources(&self) -> Result<(), Invalid> {
        for resource in &self.resources {
            check_name("resources.name", &resource.name)?;
            Invalid::unless(resource.name != "mortise", "resources.name", "is reserved for Mortise's own permissions")?;
            for action in &resource.actions {
                check_name("resources.actions", action)?;
            }
        }

        for name in self.resource_permissions() {
            if permission::BUILT_IN.contains(&name.as_str()) {
                return Err(Invalid::new("resources", format!("would give `{name}`, which guards Mortise itself")));
            }
        }
        Ok(())
    }
}

impl Keys {
    pub fn is_guarded(&self, audience: &str) -> bool {
        self.guarded_audiences.iter().any(|guarded| guarded == audience)
    }

    /// Whether the client's access tokens can have a guarded audience.
    pub fn guards(&self, client: &Client) -> bool {
        self.guarded_audiences.iter().any(|audience| client.lists_audience(audience))
    }

    pub fn check_client(&self, client: &Client) -> Result<(), Invalid> {
        // A client's id is the audience of its ID tokens and logout tokens.
        Invalid::unless(!self.is_guarded(client.id.as_str()), "id", "is a guarded audience")?;

        let has_pinned_key = client.access_token_alg.key().is_some_and(|algorithm| self.pinned.contains(&algorithm));
        if self.guards(client) && !self.pinned.is_empty() && !has_pinned_key {
            return Err(Invalid::new("access_token_alg", "must be among `keys.pinned`, for a guarded audience"));
        }
        Ok(())
    }
}

impl App {
    fn check(&self) -> Result<(), Invalid> {
        for origin in &self.allowed_origins {
            crate::origin::check("app.allowed_origins", origin)?;
        }
        for (field, url) in [
            ("app.reset_password_url", &self.reset_password_url),
            ("app.set_password_url", &self.set_password_url),
            ("app.verify_email_url", &self.verify_email_url),
        ] {
            if let Some(url) = url {
                check_web_url(field, url)?;
            }
        }
        if let Some(cookie) = &self.access_cookie {
            cookie.check()?;
        }
        Ok(())
    }
}

impl AccessCookie {
    fn check(&self) -> Result<(), Invalid> {
        if let Some(name) = &self.name {
            // A name may start with a prefix such as `__Host-`.
            check_name("app.access_cookie.name", name.trim_start_matches('_'))?;
        }
        if let Some(domain) = &self.domain {
            let is_valid = domain.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c));
            Invalid::unless(is_valid, "app.access_cookie.domain", "must be a domain name")?;
        }
        Ok(())
    }
}

/// Checks for an `http` or `https` URL.
pub fn check_web_url(field: &str, url: &str) -> Result<(), Invalid> {
    check_text(field, url, 2048)?;
    let is_web_url = Url::parse(url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
    Invalid::unless(is_web_url, field, "must be a URL that starts with https:// or http://")
}

/// Checks for an origin, written as a browser writes it.
pub fn check_origin(field: &str, origin: &str) -> Result<(), Invalid> {
    check_web_url(field, origin)?;
    let is_origin = Url::parse(origin).is_ok_and(|url| url.origin().ascii_serialization() == origin);
    if !is_origin {
        return Err(Invalid::new(
            field,
            "must be an origin such as https://app.example.org: lower case, no path, no final slash",
        ));
    }
    Ok(())
}
