use async_trait::async_trait;
use mortise_model::Span;

use super::{EmptyServices, ServiceError, Services};
use crate::contract::{Credential, Error, Message, Profile, TextMessage};

/// [`EmptyServices`] with a made-up URL for routes, which a plugin may count on in any real call.
pub struct CheckServices;

#[async_trait]
impl Services for CheckServices {
    fn routes_url(&self) -> Option<String> {
        Some("https://id.example.org/plugins/strategies/check".to_owned())
    }

    async fn resolve(&self, login: &str) -> Result<Option<String>, ServiceError> {
        EmptyServices.resolve(login).await
    }

    async fn profile(&self, subject: &str) -> Result<Option<Profile>, ServiceError> {
        EmptyServices.profile(subject).await
    }

    async fn credentials(&self, subject: &str) -> Result<Vec<Credential>, ServiceError> {
        EmptyServices.credentials(subject).await
    }

    async fn verify_password(&self, subject: Option<&str>, password: String) -> Result<bool, ServiceError> {
        EmptyServices.verify_password(subject, password).await
    }

    fn check_password(&self, password: &str, personal: &[String]) -> Vec<String> {
        EmptyServices.check_password(password, personal)
    }

    async fn send_mail(&self, message: Message) -> Result<Result<(), Error>, ServiceError> {
        EmptyServices.send_mail(message).await
    }

    async fn send_text(&self, message: TextMessage) -> Result<Result<(), Error>, ServiceError> {
        EmptyServices.send_text(message).await
    }

    async fn throttle(&self, key: &str, limit: u32, window: Span) -> Result<Result<(), Error>, ServiceError> {
        EmptyServices.throttle(key, limit, window).await
    }

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        EmptyServices.get(key).await
    }

    async fn set(&self, key: &str, value: Vec<u8>, ttl: Span) -> Result<(), ServiceError> {
        EmptyServices.set(key, value, ttl).await
    }

    async fn take(&self, key: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        EmptyServices.take(key).await
    }

    async fn increment(&self, key: &str, by: i32, ttl: Span) -> Result<i64, ServiceError> {
        EmptyServices.increment(key, by, ttl).await
    }
}
