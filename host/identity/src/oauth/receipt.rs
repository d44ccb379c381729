//! What came of a step of a sign-in on the pages, and the answer to a repeat of its form.

use mortise_model::{Locale, Session, SessionId, Span};
use serde::{Deserialize, Serialize};

use super::{AuthorizationResponse, Outcome, Progress, SignInRequest};
use crate::repeats::Refusal;
use crate::signin::{self, Channel, Input, expired};
use crate::{ErrorKind, Result, Tenant, Visitor, sessions};

/// It holds no cookie, code or token. A repeat derives the cookie again, and gets a code of its own.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Receipt {
    /// The attempt goes on. With a refusal, it is at the same step.
    Asked(Option<Refusal>),
    SignedIn(SessionId),
    /// With the browser's session.
    DeviceApproved(SessionId),
    DeviceDenied,
    /// The client has been sent an error.
    ClientRefused(AuthorizationResponse),
    AccountChanged {
        return_to: Option<String>,
    },
    Failed(Refusal),
}

impl Receipt {
    /// None if a repeat is to be handled like a first sending.
    pub fn of(tenant: &Tenant, result: &Result<Progress>, locale: Locale) -> Option<Self> {
        match result {
            Ok(Progress::Challenge(next)) => match &next.error {
                Some(error) => Some(Self::Asked(Some(Refusal::of(tenant, error, next.locale)?))),
                None => Some(Self::Asked(None)),
            },
            // Choosing a provider again spends nothing.
            Ok(Progress::Redirect(_)) => None,
            Ok(Progress::Done { outcome, session, .. }) => Self::of_end(outcome, session.clone()),
            Err(error) if error.kind == ErrorKind::AttemptExpired => None,
            Err(error) => Refusal::of(tenant, error, locale).map(Self::Failed),
        }
    }

    fn of_end(outcome: &Outcome, session: Option<SessionId>) -> Option<Self> {
        match (outcome, session) {
            (Outcome::Device { .. }, Some(session)) => Some(Self::DeviceApproved(session)),
            (Outcome::Device { .. }, None) => Some(Self::DeviceDenied),
            (_, Some(session)) => Some(Self::SignedIn(session)),
            (Outcome::Response(response), None) if response.is_error() => Some(Self::ClientRefused(response.clone())),
            (Outcome::Account { return_to }, None) => Some(Self::AccountChanged { return_to: return_to.clone() }),
            _ => None,
        }
    }

    /// Answers a repeat. `token` and `request` are those in its form.
    pub async fn answer_repeat(
        self,
        tenant: &Tenant,
        token: &str,
        request: Option<SignInRequest>,
        visitor: &Visitor,
    ) -> Result<Progress> {
        match self {
            Self::Asked(refusal) => {
                let mut progress: Progress =
                    signin::resume(tenant, token, Channel::Pages, None, Input::None, visitor).await?;
                if let Progress::Challenge(current) = &mut progress {
                    current.error = refusal.map(Refusal::into_error);
                }
                Ok(progress)
            }
            Self::SignedIn(id) => {
                // Another attempt's request may demand what this one has not met, such as `prompt=login`.
                let request = request.filter(|request| request.is_of_attempt(token)).ok_or_else(expired)?;
                let session = live_session(tenant, &id).await?;
                let cookie = match request.plan().channel {
                    Channel::Pages => Some(cookie_of(tenant, &session, token, visitor).await?),
                    _ => None,
                };

                let mut progress = request.finish_again(tenant, &session, visitor).await?;
                if let Progress::Done { session_cookie, .. } = &mut progress {
                    *session_cookie = cookie;
                }
                Ok(progress)
            }
            Self::DeviceApproved(id) => {
                let session = live_session(tenant, &id).await?;
                let session_cookie = Some(cookie_of(tenant, &session, token, visitor).await?);
                Ok(Progress::Done {
                    outcome: Box::new(Outcome::Device { approved: true }),
                    session: Some(id),
                    session_cookie,
                })
            }
            Self::DeviceDenied => Ok(Progress::done(Outcome::Device { approved: false })),
            Self::ClientRefused(response) => Ok(Progress::done(Outcome::Response(response))),
            Self::AccountChanged { return_to } => Ok(Progress::done(Outcome::Account { return_to })),
            Self::Failed(refusal) => Err(refusal.into_error()),
        }
    }
}

/// It is read past the cache, so that a repeat cannot follow a sign-out on another node.
async fn live_session(tenant: &Tenant, id: &SessionId) -> Result<Session> {
    let session = tenant.read().session(id).await?;
    match session {
        Some(session) if session.is_live(tenant.now()) => Ok(session),
        _ => Err(expired()),
    }
}

/// The cookie that the first reply set, which the browser may have dropped. Fails if another has replaced it since.
async fn cookie_of(tenant: &Tenant, session: &Session, token: &str, visitor: &Visitor) -> Result<(String, Span)> {
    let cookie = signin::session_cookie(tenant, token, visitor)?;
    let owner = sessions::find_by_cookie(tenant, &cookie).await?;
    if owner.is_none_or(|owner| owner.id != session.id) {
        return Err(expired());
    }
    Ok((cookie, tenant.now().until(session.expires_at)))
}
