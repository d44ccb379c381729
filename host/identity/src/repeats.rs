//! Tells the repeat of a form from its first sending, so that a double click or a reload does what one click does.
//!
//! The first request claims the form with a ticket, and leaves a receipt in it. A repeat, on any node, waits for that
//! receipt and answers from it. A receipt holds no secret.

use std::time::Duration;

use mortise_model::{Digest, Locale, Span, UserId};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::crypto::{digest, encode, sha256};
use crate::messages::Text;
use crate::tickets::{self, Ticket, Ticketed};
use crate::{Error, ErrorKind, Result, Tenant, Visitor, text};

const POLL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_CLAIM_TRIES: usize = 20;

#[derive(Clone, Copy)]
struct Limits {
    /// A claim outlasts its request only if the node has died.
    claim_lifetime: Span,
    receipt_lifetime: Span,
    /// How often a repeat looks for the receipt before it gives up.
    max_polls: usize,
}

/// The receipt of a sign-in leads to a session, so it is brief.
const OF_BROWSER: Limits =
    Limits { claim_lifetime: Span::minutes(1), receipt_lifetime: Span::secs(30), max_polls: 200 };
/// The receipt outlasts a draft, so that a draft cannot be acted on twice.
const OF_USER: Limits = Limits { claim_lifetime: Span::minutes(5), receipt_lifetime: Span::hours(2), max_polls: 300 };

/// One form as one sender has sent it. With another nonce or any other value, or from someone else, it is another.
///
/// Its content must hold the form's nonce. That is not stored with it, so a password in it cannot be searched for.
pub struct SentForm {
    key: Digest,
    limits: Limits,
}

impl SentForm {
    /// A form of the public pages. None if the browser has no key.
    pub fn of_browser(tenant: &Tenant, visitor: &Visitor, path: &str, body: &[u8]) -> Option<Self> {
        let browser_key = visitor.browser_keys.first()?;
        let content = encode(sha256(body));
        let key = tenant.pseudonym("sent form", &format!("{content} {path} {browser_key}"));
        Some(Self { key, limits: OF_BROWSER })
    }

    /// A form of the account page or the console. It stays the same form through a new sign-in.
    pub fn of_user(tenant: &Tenant, author: &UserId, path: &str, fields: &[(String, String)]) -> Self {
        let key = tenant.pseudonym("submission", &json!([author, path, fields]).to_string());
        Self { key, limits: OF_USER }
    }
}

/// Its ticket names no user, because it must outlast the change of a password and the erasure of an account.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum State<T> {
    Running,
    Done(T),
}

impl<T: Serialize + DeserializeOwned> Ticketed for State<T> {
    const KIND: &'static str = "sent_form";
}

pub enum Sending<T> {
    First(Claim<T>),
    /// With the receipt of the first.
    Repeat(T),
}

/// The right to act on a form. Repeats wait until it is released.
pub struct Claim<T> {
    ticket: Ticket<State<T>>,
    receipt_lifetime: Span,
}

/// The receipt that an earlier sending has left, if any. Waits for one that is still being acted on.
pub async fn receipt_of<T: Serialize + DeserializeOwned>(tenant: &Tenant, form: &SentForm) -> Result<Option<T>> {
    for _ in 0..form.limits.max_polls {
        let Some(ticket) = tickets::find::<State<T>>(tenant, &digest(&form.key.0)).await? else { return Ok(None) };
        if let State::Done(receipt) = ticket.value {
            return Ok(Some(receipt));
        }
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    Err(still_running())
}

/// Claims a form, or else waits for the request that has.
pub async fn claim<T: Serialize + DeserializeOwned>(tenant: &Tenant, form: &SentForm) -> Result<Sending<T>> {
    let Limits { claim_lifetime, receipt_lifetime, .. } = form.limits;
    for _ in 0..MAX_CLAIM_TRIES {
        if let Some(receipt) = receipt_of::<T>(tenant, form).await? {
            return Ok(Sending::Repeat(receipt));
        }

        let mut ticket = Ticket::new(&form.key.0, State::<T>::Running, tenant.now() + claim_lifetime);
        let mut tx = tenant.write().await?;
        let is_first = tickets::save(tenant, &mut tx, &mut ticket).await?;
        tx.commit().await?;
        if is_first {
            return Ok(Sending::First(Claim { ticket, receipt_lifetime }));
        }
    }
    Err(still_running())
}

fn still_running() -> Error {
    Error { text: text!("This form is still being processed. Reload the page in a moment."), ..Error::busy() }
}

impl<T: Serialize + DeserializeOwned> Claim<T> {
    /// Without a receipt, a repeat is handled like a first sending.
    ///
    /// It cannot fail, because the form has been acted on and its sender must hear of that.
    pub async fn release(self, tenant: &Tenant, receipt: Option<T>) {
        if let Err(error) = self.store(tenant, receipt).await {
            tracing::warn!(%error, "a form's receipt was not stored");
        }
    }

    async fn store(self, tenant: &Tenant, receipt: Option<T>) -> Result<()> {
        let Self { mut ticket, receipt_lifetime } = self;
        let mut tx = tenant.write().await?;
        match receipt {
            Some(receipt) => {
                ticket.value = State::Done(receipt);
                ticket.expires_at = tenant.now() + receipt_lifetime;
                tickets::save(tenant, &mut tx, &mut ticket).await?;
            }
            None => {
                tickets::spend(tenant, &mut tx, &ticket).await?;
            }
        }
        Ok(tx.commit().await?)
    }
}

/// An error in a receipt, in the words in which it was shown.
#[derive(Serialize, Deserialize)]
pub struct Refusal {
    kind: ErrorKind,
    text: String,
    fields: Vec<(String, String)>,
}

impl Refusal {
    /// None if the same form may succeed at the next try.
    pub(crate) fn of(tenant: &Tenant, error: &Error, locale: Locale) -> Option<Self> {
        if error.is_transient() {
            return None;
        }
        let fields = error.fields.iter().map(|(name, problem)| (name.clone(), tenant.say(locale, problem))).collect();
        Some(Self { kind: error.kind, text: tenant.say(locale, &error.text), fields })
    }

    pub(crate) fn into_error(self) -> Error {
        let fields = self.fields.into_iter().map(|(name, problem)| (name, Text::from(problem))).collect();
        Error { fields, ..self.kind.because(self.text) }
    }
}

/// Does the work of a form that hands nothing out. A repeat gets the first result, and the work is not done again.
pub async fn once(
    tenant: &Tenant,
    form: Option<SentForm>,
    locale: Locale,
    work: impl Future<Output = Result<()>>,
) -> Result<()> {
    let Some(form) = form else { return work.await };
    let first = match claim::<Result<(), Refusal>>(tenant, &form).await? {
        Sending::First(first) => first,
        Sending::Repeat(receipt) => return receipt.map_err(Refusal::into_error),
    };

    let result = work.await;
    let receipt = match &result {
        Ok(()) => Some(Ok(())),
        Err(error) => Refusal::of(tenant, error, locale).map(Err),
    };
    first.release(tenant, receipt).await;
    result
}
