use std::collections::BTreeSet;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{ClientId, GrantId, IdentityId, InstanceId, RequestedClaims, RoleId, Scopes, SessionId, Timestamp, UserId};

/// Where a request comes from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Device {
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
    /// What the app calls the device.
    pub device_id: Option<String>,
}

impl Device {
    /// The address for rate limits and lockouts. An IPv6 host can choose from a whole /64, so that counts as one.
    pub fn network(&self) -> Option<String> {
        self.address.map(|address| match address.to_canonical() {
            IpAddr::V4(address) => address.to_string(),
            IpAddr::V6(address) => format!("{:016x}/64", address.to_bits() >> 64),
        })
    }
}

/// A supporter who is signed in as someone else.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Impersonator {
    pub user_id: UserId,
    /// The supporter's own session.
    pub session: SessionId,
    /// What the other user had at the start. Any gain ends the impersonation.
    #[serde(flatten)]
    pub at_start: RightsSnapshot,
}

/// What a user had at some time, kept to tell whether they have gained anything since.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RightsSnapshot {
    pub groups: BTreeSet<String>,
    pub roles: BTreeSet<RoleId>,
    pub permissions: BTreeSet<String>,
}

/// One sign-in of one identity on one device.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Session {
    pub id: SessionId,
    pub user_id: UserId,
    pub identity_id: IdentityId,
    #[schema(value_type = String)]
    pub instance: InstanceId,
    /// How the user proved who they are (RFC 8176).
    pub amr: Vec<String>,
    /// Whether that included a second factor.
    pub second_factor: bool,
    /// When the user's grace period began, if they have put off the second factor that the tenant requires.
    #[serde(skip)]
    pub grace_began_at: Option<Timestamp>,
    pub authenticated_at: Timestamp,
    /// Whether its provider is asked again at each refresh. It is stored for when the plugin cannot be loaded.
    #[serde(skip)]
    pub revalidated: bool,
    /// The provider's stamp of the password at the sign-in. The session ends when the provider gives another.
    #[serde(skip)]
    pub password_stamp: Option<String>,
    #[serde(flatten)]
    pub device: Device,
    /// The client whose offline access this session is. Signing out of a browser does not end it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub offline_client: Option<ClientId>,
    /// The browser's session in which that offline access was given. It may have ended.
    #[serde(skip)]
    pub browser_session: Option<SessionId>,
    /// Set if someone else is signed in as the user. The identity and the factors are then the supporter's.
    #[serde(skip)]
    pub impersonator: Option<Box<Impersonator>>,
    pub created_at: Timestamp,
    pub last_used_at: Timestamp,
    /// When it ends unless it is used.
    pub idle_expires_at: Timestamp,
    /// When it ends in any case.
    pub expires_at: Timestamp,
}

impl Session {
    /// The `acr` after one factor.
    pub const ONE_FACTOR: &str = "1";
    /// The `acr` after two.
    pub const TWO_FACTORS: &str = "2";

    pub fn is_live(&self, now: Timestamp) -> bool {
        now < self.idle_expires_at && now < self.expires_at
    }

    /// The `sid` of ID tokens and logouts. An app signs out of the browser's session, and keeps its offline access.
    pub fn sid(&self) -> &SessionId {
        self.browser_session.as_ref().unwrap_or(&self.id)
    }

    pub fn acr(&self) -> &'static str {
        if self.second_factor { Self::TWO_FACTORS } else { Self::ONE_FACTOR }
    }
}

/// On whose behalf a grant yields tokens.
#[derive(Clone, Debug, PartialEq)]
pub enum GrantHolder {
    /// A person who has proved an identity, at this instance, that belongs to no user yet.
    Registration(InstanceId),
    Session(SessionId),
}

/// What one client was given at one sign-in. It owns a code and a family of refresh tokens, and every access
/// token names it, so that deleting it revokes them all.
#[derive(Clone, Debug, PartialEq)]
pub struct Grant {
    pub id: GrantId,
    pub holder: GrantHolder,
    pub client: ClientId,
    pub scopes: Scopes,
    /// Only an authorization request can ask for these, so they are stored in the binding of its code.
    pub claims: RequestedClaims,
    /// The resources (RFC 8707) that replace the client's audience, if any were asked for.
    pub resources: Vec<String>,
    /// Whether `backend` and `login` also go into `aud`, where the Gropius backend looks for scopes.
    pub scopes_as_audience: bool,
    /// The organization that its tokens are for.
    pub organization: Option<crate::OrganizationId>,
    /// The session's `auth_time` when the grant was made. A later sign-in does not change it (OIDC Core §12.2).
    pub authenticated_at: Timestamp,
    pub expires_at: Timestamp,
}
