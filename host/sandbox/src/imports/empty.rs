use async_trait::async_trait;
use mortise_model::Span;

use super::{ServiceError, Services};
use crate::contract::{Credential, Error, Message, Profile, TextMessage};

/// A server with no users, which keeps nothing and sends no mail: for running a plugin by itself.
pub struct EmptyServices;

#[async_trait]
impl Services for EmptyServices {
    async fn resolve(&self, _: &str) -> Result<Option<String>, ServiceError> {
        Ok(None)
    }

    async fn profile(&self, _: &str) -> Result<Option<Profile>, ServiceError> {
        Ok(None)
    }

    async fn credentials(&self, _: &str) -> Result<Vec<Credential>, ServiceError> {
        Ok(Vec::new())
    }

    async fn verify_password(&self, _: Option<&str>, _: String) -> Result<bool, ServiceError> {
        Ok(false)
    }

    fn check_password(&self, _: &str, _: &[String]) -> Vec<String> {
        Vec::new()
    }

    async fn send_mail(&self, _: Message) -> Result<Result<(), Error>, ServiceError> {
        Ok(Err(Error::Refused("there is no mail here".to_owned())))
    }

    async fn send_text(&self, _: TextMessage) -> Result<Result<(), Error>, ServiceError> {
        Ok(Err(Error::Refused("there are no text messages here".to_owned())))
    }

    async fn throttle(&self, _: &str, _: u32, _: Span) -> Result<Result<(), Error>, ServiceError> {
        Ok(Ok(()))
    }

    async fn get(&self, _: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        Ok(None)
    }

    async fn set(&self, _: &str, _: Vec<u8>, _: Span) -> Result<(), ServiceError> {
        Ok(())
    }

    async fn take(&self, _: &str) -> Result<Option<Vec<u8>>, ServiceError> {
        Ok(None)
    }

    async fn increment(&self, _: &str, by: i32, _: Span) -> Result<i64, ServiceError> {
        Ok(by.into())
    }
}
