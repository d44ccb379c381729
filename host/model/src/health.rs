use serde::Serialize;
use utoipa::ToSchema;

use crate::Timestamp;

/// Why an instance or a hook that can run does not work.
#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct PluginFault {
    pub cause: String,
    /// When a call last failed, to within a minute. None for a fault that shows without any call.
    pub at: Option<Timestamp>,
}
