//! Queueing a plugin's text message.

use mortise_model::{Invalid, Locale, Span};
use mortise_sandbox::contract::TextMessage;

use crate::queue::{self, Message, Queue};
use crate::{Result, Tenant};

/// Translates a message paragraph by paragraph, and queues it. It counts towards the number's limit for `purpose`.
pub(super) async fn enqueue(tenant: &Tenant, purpose: &str, locale: Locale, message: TextMessage) -> Result<()> {
    Invalid::unless(is_e164(&message.to), "to", "must be a number such as +4915112345678")?;
    Invalid::unless(!message.text.trim().is_empty(), "text", "must not be empty")?;

    let text = translated(tenant, locale, &message.text);
    let mut entry = Message::Sms { to: message.to.clone(), text }.seal(tenant)?;
    entry.expires_at = entry.expires_at.min(tenant.now() + Span::secs(message.lifetime_seconds.into()));

    let mut tx = tenant.write().await?;
    queue::count_mail(tenant, &mut tx, &format!("sms/{purpose}"), &message.to).await?;
    queue::insert(tenant, &mut tx, Queue::Sms, &entry, None).await?;
    Ok(tx.commit().await?)
}

fn translated(tenant: &Tenant, locale: Locale, text: &str) -> String {
    let translator = tenant.translator(locale);
    let paragraphs: Vec<String> = text.split("\n\n").map(|paragraph| translator.translate(paragraph)).collect();
    paragraphs.join("\n\n")
}

fn is_e164(number: &str) -> bool {
    let Some(digits) = number.strip_prefix('+') else { return false };
    (7..=15).contains(&digits.len()) && !digits.starts_with('0') && digits.bytes().all(|byte| byte.is_ascii_digit())
}
